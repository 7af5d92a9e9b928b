"""mec-ref verify"""

from argparse import Namespace

from ..formats.instances import read_records
from ..model.errors import ProofError, located
from ..reports.solution import enclosure_text
from ..reports.tables import printable
from ..validation.enclosure import prove
from ..validation.saved import verify


def run(arguments: Namespace) -> int:
    refused = False
    for place, record in read_records(arguments.file):
        try:
            with located(place):
                result = verify(record)
        except ProofError as error:
            refused = True
            print(printable(f"{place}: refused: {error}"))
            continue
        figures = (
            f", {result.energy_j:.10g} J, gap {result.gap:.2g}, tol {result.tol:g}"
            if result.gap is not None
            else ""
        )
        print(printable(f"{place}: verified: {result.status}{figures}"))
        if arguments.prove and result.energy_j is not None:
            print(enclosure_text(prove(record)))
    return int(refused)
