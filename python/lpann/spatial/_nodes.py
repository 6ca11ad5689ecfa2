"""Nodes for both kinds of program: those that walk a `KDTree`, and those that walk a `cKDTree`."""

from typing import Any

from scipy.spatial import KDTree, cKDTree


class Node(KDTree.node):
    """SciPy's `KDTree.node` wraps a node of `cKDTree`. This one also passes on its attributes."""

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_node"), name)


class Leaf(Node, KDTree.leafnode):
    pass


class Inner(Node, KDTree.innernode):
    def __init__(self, node: Any) -> None:
        self._node, self.greater = node, wrapped(node.greater)
        self.less = self.lesser = wrapped(node.lesser)


def wrapped(node: Any) -> Node:
    return Leaf(node) if node.split_dim == -1 else Inner(node)


def root(tree: Any) -> Node:
    return wrapped(cKDTree.tree.__get__(tree))
