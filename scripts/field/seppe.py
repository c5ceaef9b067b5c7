"""Conditions the Seppe model on the years before --start, then operates it, and scores its forecasts."""

import argparse
import shutil
from pathlib import Path

import pandas as pd

from gwda_hpc import Results
from launch import gwda

CASE = Path(__file__).with_suffix(".toml")
DAY = pd.Timedelta(days=1)
HALF_WIDTH_90 = 1.645


def summary(label: str, forecasts: pd.DataFrame, heads: pd.Series, lead: int) -> str:
    """Over the readings for which persistence has a forecast too."""

    def read(days_earlier: int) -> pd.Series:
        return heads.reindex(
            list(zip(forecasts.time - days_earlier * DAY, forecasts.site, strict=True))
        ).to_numpy()

    both = forecasts.assign(value=read(0), earlier=read(lead)).dropna(subset=["value", "earlier"])
    miss = abs(both["mean"] - both.value)
    inside = miss <= HALF_WIDTH_90 * both.sd
    persistence = abs(both.earlier - both.value).mean()
    model = abs(both.model_mean - both.value).mean() / persistence
    ratios = f"{miss.mean() / persistence:.2f} | {model:.2f}"
    return (
        f"| {label} | {len(both)} | {miss.mean():.3f} | {inside.mean():.0%} | {persistence:.3f} | {ratios} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with sites.csv, heads_daily_mean.csv and the forcing"
    )
    parser.add_argument("--out", type=Path, default=Path("out/seppe"))
    parser.add_argument("--start", type=pd.Timestamp, default="2014-01-01")
    parser.add_argument("--end", type=pd.Timestamp, default="2016-01-01")
    parser.add_argument(
        "--every", type=int, default=10, help="days between forecasts; every day has its analysis"
    )
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()
    out, start, end = arguments.out.resolve(), arguments.start, arguments.end
    live, settings = out / "live", {"data": arguments.data.resolve()}
    if live.exists():
        parser.error(f"{live} exists; remove it, or choose another --out")

    issued = []
    for night in [*pd.date_range(start, end - DAY, freq=arguments.every * DAY), end]:
        gwda("cycle", CASE, "--out", live, "--until", night.date(), ranks=arguments.ranks, overrides=settings)
        folder = live / "nights" / str(night.date())
        if night == start:
            shutil.copytree(folder, out / "conditioned", dirs_exist_ok=True)
        for weather, place in ("mean", "forecast"), ("known", "forecast/plans/known weather"):
            table = pd.read_csv(folder / place / "forecast.csv", parse_dates=["time"])
            issued.append(table.assign(lead=(table.time - night).dt.days, weather=weather))
    forecasts = pd.concat(issued)
    free = settings | {"time.start": start.date(), "time.end": end.date(), "forecast": "{}"}
    gwda(
        "forecast", CASE, "--from", out / "conditioned", "--out", out / "open-loop", "--force", overrides=free
    )

    wide = pd.read_csv(arguments.data / "heads_daily_mean.csv", index_col=0, parse_dates=True)
    heads = wide.shift(freq=DAY).stack()
    tables = (pd.read_csv(path, parse_dates=["time"]) for path in live.glob("archive/*-readings.csv"))
    daily = pd.concat(tables, ignore_index=True)
    # The first weeks of a record are not corrected yet.
    daily = daily.reindex(columns=["time", "site", "forecast", "forecast_sd", "corrected", "corrected_sd"])
    daily = daily.fillna({"corrected": daily.forecast, "corrected_sd": daily.forecast_sd})
    daily = daily[daily.time > start].rename(
        columns={"forecast": "model_mean", "corrected": "mean", "corrected_sd": "sd"}
    )
    print(
        "| forecast | readings | mean absolute error, m | in the 90% interval | persistence, m "
        "| ratio | uncorrected |",
        "| --- " * 7 + "|",
        sep="\n",
    )
    loop = Results(out / "open-loop").scores()["readings"]["verification"]
    print(
        f"| open loop | {loop['count']} | {loop['forecast']['aae']:.3f} | {loop['forecast']['coverage']:.0%} | | | |"
    )
    print(summary("1 day, every day, known weather", daily, heads, 1))
    for (lead, weather), group in forecasts[forecasts.lead.isin([1, 10])].groupby(["lead", "weather"]):
        print(summary(f"{lead} day{'s' * int(lead > 1)}, {weather} weather", group, heads, lead))


if __name__ == "__main__":
    main()
