"""The proven methods and the index of matrices, on real data and one thread."""

from functools import partial

from benches import datasets
from benches.measure import cached, command_line, publish, table
from benches.scheme import matrices, near_copies, no_radius

arguments = command_line(__doc__, ["copies", "no-radius", "matrices"]).parse_args()
for part, header, task, names in [
    ("copies", near_copies.HEADER, near_copies.measure, ["ecg", "sift"]),
    ("no-radius", no_radius.HEADER, no_radius.measure, list(datasets.BUILDERS)),
    ("matrices", matrices.HEADER, matrices.measure, ["ecg"]),
]:
    if part in arguments.parts:
        results = [
            cached(arguments.run, [part, name], partial(task, name))
            for name in datasets.available(names)
        ]
        publish(part, table(header, [row for rows in results for row in rows]))
