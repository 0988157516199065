"""A contract for import-linter, which has no pattern for "any name that starts with an underscore"."""

from importlinter import Contract, ContractCheck, output


def is_private(module):
    return any(part.startswith("_") for part in module.split(".")[1:])


class NoPrivateImports(Contract):
    """No package imports a private module of another."""

    def check(self, graph, verbose):
        broken = [
            f"{importer} -> {imported}"
            for imported in sorted(filter(is_private, graph.modules))
            for importer in sorted(graph.find_modules_that_directly_import(imported))
            if importer.partition(".")[0] != imported.partition(".")[0]
        ]
        return ContractCheck(kept=not broken, metadata={"imports": broken})

    def render_broken_contract(self, check):
        for line in check.metadata["imports"]:
            output.print_error(line)
