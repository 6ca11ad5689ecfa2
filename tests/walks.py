"""Searching in a test of recall, which says nothing about the graph if the tree answers."""


def walked(index, queries, *arguments, share=0.8, **options):
    """`index.search`, of whose queries the graph must answer at least this share."""
    before = index._native.answered_by_graph
    found = index.search(queries, *arguments, **options)
    answered = index._native.answered_by_graph - before
    assert answered >= share * len(found[1]), f"the graph answered {answered} of {len(found[1])}"
    return found
