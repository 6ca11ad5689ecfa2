"""The `lpann` command."""

from lpann._cli.entry import main as main
