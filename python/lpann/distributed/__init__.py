"""An index in shards, built and searched on a Dask cluster or in this process."""

from lpann.distributed._index import ShardedIndex

__all__ = ["ShardedIndex"]
