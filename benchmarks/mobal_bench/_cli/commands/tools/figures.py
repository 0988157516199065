"""`mobal figures`."""

import csv
import io
from argparse import Namespace

from mobal_bench._cli.commands import save
from mobal_bench._figures import example, misspecification
from mobal_bench._reports.formats.pdf import as_pdf
from mobal_gym.checks import one_of


def run(arguments: Namespace) -> int:
    figures = example.FIGURES | misspecification.FIGURES
    for name in [one_of("figure", name, figures) for name in arguments.only or example.FIGURES]:
        rows, figure = figures[name](arguments.quick)
        table, picture = io.StringIO(), io.BytesIO()
        writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()} for row in rows
        )
        figure.savefig(picture, format="png")
        save(arguments.out / f"{name}.csv", table.getvalue())
        save(arguments.out / f"{name}.png", picture.getvalue())
        save(arguments.out / f"{name}.pdf", as_pdf(figure))
    return 0
