# shellcheck shell=bash
# Sourced by the scripts that make their own Python environment.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)

find_python() {
    local name candidate
    for name in ${PYTHON:+"$PYTHON"} python3 python python3.{20..11}; do
        while IFS= read -r candidate; do
            if "$candidate" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' \
                </dev/null 2>/dev/null; then
                printf '%s\n' "$candidate"
                return
            fi
        done < <(type -aP "$name")
        [[ $name != "${PYTHON:-}" ]] || break
    done
    echo "mpizo needs Python 3.11 or newer with its venv module (on Debian: python3-venv)." \
        "Install one, or set PYTHON to its path." >&2
    return 2
}

# use_environment NAME EXTRAS: bring .venv-NAME up to date, and set $venv to it.
use_environment() {
    venv=$root/.venv-$1
    (
        # Scripts that start together must not install over each other.
        exec 9<"$root/launch/environment.sh"
        flock 9 2>/dev/null || true
        install_environment "$2"
    ) </dev/null >&2
}

install_environment() {
    local stamp=$venv/installed wanted python
    wanted=$(printf '%s\n' "$root" "$1" && cat "$root/pyproject.toml")
    # The stamp is written last, so an interrupted install has none. An environment also breaks
    # when the checkout moves or its Python goes.
    if [[ ! -f $stamp || $(head -n 1 "$stamp") != "$root" ]] || ! "$venv/bin/python" -c ''; then
        python=$(find_python)
        echo "Making the environment $venv"
        rm -rf "$venv"
        "$python" -m venv "$venv"
    fi
    if [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]]; then
        echo "Installing mpizo[$1]"
        rm -f "$stamp"
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --editable ".[$1]")
        printf '%s\n' "$wanted" >"$stamp"
    fi
    # Once here, or every rank would compile the package for itself.
    "$venv/bin/python" -m compileall -qq "$root/mpizo" || true
}
