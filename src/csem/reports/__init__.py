"""Reports for readers: a description of a result, as a web page or as a Word file."""

from csem.reports._dictionary import dictionary
from csem.reports._pictures import DPI, Picture, drawn, picture_of
from csem.reports._report import compose
from csem.reports._write import check_format, save, write_report
