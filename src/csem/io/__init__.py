"""Reading and writing tables. The other names serve the commands and `read_items`."""

from csem.io._cells.meaning import to_number
from csem.io._cells.source import Dialect, Source
from csem.io._files import read_responses, read_table
from csem.io._paper.word import WordFile, load_docx
from csem.io._partitioned import connect, read_partitioned
from csem.io._read.folders import files_of, is_partitioned, is_several_files
from csem.io._read.formats import from_bytes, open_source, read_bytes, text_in
from csem.io._select.ids import id_columns
from csem.io._select.layout import TableLayout, in_a_series
from csem.io._select.parts import in_parts
from csem.io._select.row_filter import filter_rows
from csem.io._select.scoring import scores_of
from csem.io._select.selection import Selection, is_long, rows_of, select, select_long, used_rows
from csem.io._write.in_place import whole_table
from csem.io._write.swap import PARTS, all_or_nothing, check_target, whole_or_nothing
from csem.io._write.table import check_format, write_table
