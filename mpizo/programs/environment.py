"""The environment of a program: the user's own, without what a launcher has added."""

import os
from collections.abc import Mapping
from pathlib import Path

# A program that saw these would try to join our MPI world, or to spread over our allocation.
_LAUNCHERS = (
    *("PMI_", "PMI2_", "PMIX_", "OMPI_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "PALS_", "MPIRUN_"),
    *("MPI_LOCAL", "MPIR_CVAR_CH3_INTERFACE_", "MV2_COMM_WORLD_", "I_MPI_HYDRA_", "I_MPI_PMI"),
    *("SLURM_", "PBS_NODEFILE", "PBS_ENVIRONMENT", "MPIZO_WORKERS"),
)
# Among those, what users and sites set, and what only describes the job.
_KEPT = (
    *("OMPI_MCA_", "PMIX_MCA_", "PRTE_MCA_", "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_SKIP_MPICXX"),
    *("OMPI_CC", "OMPI_CXX", "OMPI_FC", "OMPI_F77", "OMPI_F90", "OMPI_CPP", "OMPI_CFLAGS"),
    *("OMPI_FFLAGS", "OMPI_LDFLAGS", "OMPI_LIBS", "OMPI_MPI", "OMPI_DIR", "OMPI_HOME", "OMPI_ROOT"),
    *("PMIX_PREFIX", "PMIX_INSTALL_PREFIX", "PRTE_PREFIX", "PRTE_ALLOW_RUN_AS_ROOT"),
    *("HYDRA_IFACE", "HYDRA_FULL_ERROR"),
    *("SLURM_JOB_ID", "SLURM_JOB_NAME", "SLURM_ARRAY_", "SLURM_SUBMIT_DIR", "SLURM_TMPDIR"),
    *("SLURM_CPUS_PER_TASK", "SLURM_CONF"),
)
# Open MPI 4 and 5 also tell a rank who and where it is through MCA parameters.
_RANKS_OWN = tuple(
    f"OMPI_MCA_{name}"
    for name in (
        *("ess", "pmix", "initial_wdir", "num_procs", "cpu_type", "PREFIXES", "shmem_RUNTIME_"),
        *("orte_ess_", "orte_app_num", "orte_bound_at_launch", "orte_externally_bound"),
        *("orte_hnp_uri", "orte_local_daemon_uri", "orte_parent_uri", "orte_node_regex"),
        *("orte_num_", "orte_jobfam_", "orte_top_session_dir", "orte_precondition_transports"),
        *("orte_base_applied_binding", "orte_cpu_"),
    )
)
_LAUNCHED = "OMPI_MCA_orte_launch"  # A whole name: orte_launch_agent is the user's.
_SEARCH_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH")


def clean_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment for a program that runs in another folder, outside our MPI world."""
    clean = {name: value for name, value in environment.items() if not _is_launchers(name)}
    for name in _SEARCH_PATHS:
        if clean.get(name):
            entries = clean[name].split(os.pathsep)
            clean[name] = os.pathsep.join(
                entry if entry[:1] in "/$" else str(Path(entry).absolute()) for entry in entries
            )
    return clean


def _is_launchers(name: str) -> bool:
    if name == _LAUNCHED or name.startswith(_RANKS_OWN):
        return True
    return name.startswith(_LAUNCHERS) and not name.startswith(_KEPT)
