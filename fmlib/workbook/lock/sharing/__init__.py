"""De-identification: from a cut to one that can be sent to a co-author or a repository."""
