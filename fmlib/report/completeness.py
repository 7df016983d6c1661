"""How much of what a cohort set out to observe it has, in the few figures that are compared between cohorts."""

from fmlib.report import context, words
from fmlib.study import Cohort


def completeness(cohort: Cohort) -> dict[str, str]:
    """Return a short text under each heading that applies to this cohort."""
    sessions, found = cohort.sessions, {}
    women = cohort.participants
    if (seen := sessions["participant"].nunique()) < len(women):
        found["Women with a session"] = _share(seen, len(women))
    if births := women["gestation_at_birth"].count():
        found["Births known"] = _share(births, len(women))
    unread = cohort.left_out.loc[cohort.left_out["rater"] == "", "session"].nunique()
    if unread:
        found["Sessions read"] = _share(len(sessions), len(sessions) + unread)
    if sessions["gestational_age"].notna().any():
        found["Sessions with a gestational age"] = _share(sessions["gestational_age"].notna().sum(), len(sessions))
    watched = cohort.watched[cohort.watched["rater"].isin(cohort.raters)]
    watched_s = watched.merge(sessions[["session", "duration_s"]]).groupby("rater")["duration_s"].sum()
    lost_s = context.lost_time(cohort).groupby("rater")["lost_s"].sum()
    scorable = (1 - lost_s.reindex(watched_s.index, fill_value=0) / watched_s[watched_s > 0]).dropna()
    if len(scorable):
        found["Time outside gaps and unscorable stretches"] = ", ".join(
            f"{rater} {words.percent(share)}" for rater, share in scorable.items()
        )
    return found


def _share(some: int, every: int) -> str:
    return f"{some:,} of {every:,} ({words.percent(some / every)})"
