"""The name under which pickles of lpann 0.2 look for `OpenShards`."""

from lpann.distributed._open_shards import OpenShards as Fleet  # noqa: F401
