"""The `tinympc` command.

`file_formats` opens a file, `keys` and `numerals` read what is in it, and `problem_file` makes the problem, for which
`reference_table` may have a reference. `commands` hands that to `runs`, and the results to `printing`. `from_log`
writes a problem file. Logs and references both come through `table_file`.
"""

from .commands import main

__all__ = ["main"]
