import pandas as pd

from benchmarks import discrete


def test_a_run_is_written_with_its_gap(tmp_path):
    discrete.main(["--only", "indifferent", "--output", str(path := tmp_path / "runs.csv")])
    (run,) = pd.read_csv(path).itertuples()
    assert (run.instance, run.status, run.gap) == ("indifferent_buyer_20_0", "optimal", 0)
