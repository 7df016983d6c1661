"""Made-up cohorts with known truth."""
