"""The claims of Akhavan, Pontil and Tsybakov (2021) as experiments, for `mpizo study`."""

from mpizo.study import appendix, estimators, rates, scaling

STUDIES = {
    study.name: study
    for module in (appendix, rates, scaling, estimators)
    for study in module.STUDIES
}
