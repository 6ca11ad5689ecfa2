rules:
  unpinned-uses:
    config:
      # GitHub's own actions may be named by tag. Any other needs a commit's hash.
      policies:
        "actions/*": ref-pin
