from .format import TableFormat as TableFormat
from .openguts import SurvivalTest as SurvivalTest
from .reading import read_openguts as read_openguts
from .reading import read_table as read_table
from .table import Table as Table
from .writing import write_table as write_table
