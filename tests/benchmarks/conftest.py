import pytest


@pytest.fixture
def cells(tmp_path, capsys):
    """Runs a benchmark, and gives the cells of its rows that have this label."""

    def run(module, line, label):
        module.main([*line.split(), "--results", str(tmp_path)])
        rows = [
            [cell.strip() for cell in row.split("|")[1:-1]] for row in capsys.readouterr().out.splitlines()
        ]
        return [row[1:] for row in rows if row[:1] == [label]]

    return run
