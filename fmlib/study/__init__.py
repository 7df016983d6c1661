"""study.yml, sessions, cohorts, and the cached events of each rater."""
