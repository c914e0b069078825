"""The commands that simulate: each reads its options, calls the simulator, and prints."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from network.errors import InputError
from sim.cli import options as o
from sim.cli.app import app
from sim.cli.arguments import chosen_changes, chosen_output, chosen_scenario, comparison_in, default_folder
from sim.cli.compare import run_plainly
from sim.cli.terminal import complain, finish, progress_bar, say, show
from sim.headlines import Listing, prices_listing, run_listing, sweep_listing

if TYPE_CHECKING:
    from sim.results.result import Result

MOST_BUSES_SHOWN = 30


@app.command("run")
def run(
    source: o.Source,
    kappa: o.Kappa = None,
    days: o.Days = None,
    seed: o.Seed = None,
    losses: o.Losses = None,
    consumers: o.Consumers = None,
    sets: o.Sets = None,
    baseline: Annotated[bool, Option(help="Also run with everyone on the flat price, to show who gains.")] = True,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    detail: o.Details = o.Detail.full,
    parquet: o.Parquet = False,
    as_json: o.Json = False,
    debug: o.Debug = False,
) -> None:
    """Simulate a scenario once. The word `run` may be left out. One with no grid is run by `compare`."""
    if comparison_in(source, kappa=kappa, days=days, seed=seed, losses=losses, consumers=consumers):
        run_plainly(source, sets=sets, out=out, overwrite=overwrite, parquet=parquet, as_json=as_json)
    with progress_bar() as progress:
        from sim.settling import stage_in
        from sim.simulate import simulate

        scenario = chosen_scenario(source, sets, kappa=kappa, days=days, seed=seed, losses=losses, consumers=consumers)
        output = chosen_output(out, default_folder(source), overwrite, detail, parquet)
        result = simulate(scenario, output, progress, baseline=baseline)
    summary = result.summary

    def readable() -> None:
        size = f"{summary['hours']:,} hours, {len(scenario.grid.buses):,} buses, {summary['consumers']:,} consumers"
        say(f"{summary['scenario']}: {size} (simulated)", "bold")
        show(run_listing(summary))
        for part in stage.describe(summary) if (stage := stage_in(summary)) else ():
            say(part) if isinstance(part, str) else show(part)
        say(f"Equilibrium gap: {summary['equilibrium_gap']:.0e} of peak load.")

    finish(summary, result.folder, readable, as_json=as_json)


@app.command("sweep")
def sweep(
    source: o.Source,
    kappa: Annotated[
        str | None, Option(metavar="VALUES", help="Shares, as 0,0.5,1 or 0:1:0.1 (the default if nothing else varies).")
    ] = None,
    vary: Annotated[list[str] | None, Option(metavar="KEY=A,B", help="Any scenario key, and its values.")] = None,
    seeds: Annotated[int, Option(min=1, help="How many seeds, counting up from --seed.")] = 1,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    days: o.Days = None,
    seed: o.Seed = None,
    losses: o.Losses = None,
    consumers: o.Consumers = None,
    sets: o.Sets = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    parquet: o.Parquet = False,
    as_json: o.Json = False,
    debug: o.Debug = False,
) -> None:
    """Run a batch over κ, other keys and seeds. The same command resumes it."""
    with progress_bar() as progress:
        from sim.batch.plan import Plan
        from sim.batch.sweep import run_sweep
        from sim.batch.workers import Workers
        from sim.settling import stage_in

        varied = o.varied(vary)
        kappa = "0:1:0.1" if kappa is None and not varied and seeds == 1 else kappa
        scenario = chosen_scenario(source, sets, days=days, seed=seed, losses=losses, consumers=consumers)
        plan = Plan(scenario, None if kappa is None else o.values("--kappa", kappa), varied, seeds)
        output = chosen_output(out, default_folder(source, "-sweep"), overwrite, o.Detail.totals, parquet)
        result = run_sweep(plan, Workers(jobs, scheduler), output, progress)
    summary = result.summary

    def readable() -> None:
        resumed = f", {summary['resumed']} of them saved earlier" if summary["resumed"] else ""
        say(f"{summary['scenario']}: {summary['runs']} runs{resumed} (simulated)", "bold")
        show(sweep_listing(summary, stage.headlines if (stage := stage_in(summary)) else ()))

    finish(summary, result.folder, readable, as_json=as_json)
    for error in summary["errors"]:
        complain("Error", error)
    raise typer.Exit(1 if summary["failed"] else 0)


@app.command("prices")
def prices(
    case: Annotated[
        str, Argument(help="A MATPOWER .m file, an RTS-GMLC folder, a case such as ieee118, or a scenario.")
    ],
    load_scale: Annotated[
        Path | None, Option(metavar="FILE", help="One load multiplier a line, one line an hour.")
    ] = None,
    days: Annotated[int | None, Option(min=1, help="How many days of an RTS-GMLC folder's hourly loads.")] = None,
    losses: o.Losses = None,
    sets: o.Sets = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    detail: o.Details = o.Detail.full,
    parquet: o.Parquet = False,
    as_json: o.Json = False,
    debug: o.Debug = False,
) -> None:
    """Nodal prices for a grid's own loads."""
    with progress_bar() as progress:
        from scenarios.readers.numbers import read_multipliers
        from sim.nodal_prices import nodal_prices

        scale = read_multipliers(load_scale) if load_scale else None
        scenario = chosen_scenario(case, sets, days=days, losses=losses)
        if days and (scale or not scenario.system):
            raise InputError("--days is for the hourly loads of an RTS-GMLC folder. --load-scale sets its own hours.")
        listed = (len(scale) == 1 if scale else not scenario.system) and len(
            scenario.own_grid.buses
        ) <= MOST_BUSES_SHOWN
        detail = detail if out else o.Detail.prices if listed else o.Detail.totals
        result = nodal_prices(scenario, scale, chosen_output(out, None, overwrite, detail, parquet), progress)

    def readable() -> None:
        say(result.summary["scenario"], "bold")
        show(prices_listing(result.summary))
        if listed and "prices" in result.tables:
            show(_price_listing(result))
        elif not out:
            say("Add --out DIR to write the price at every bus, the flows and a report.")

    finish(result.summary, result.folder, readable, as_json=as_json)


@app.command("list")
def list_scenarios(
    out: o.Out = None, overwrite: o.Overwrite = False, as_json: o.Json = False, debug: o.Debug = False
) -> None:
    """Show the bundled scenarios."""
    from scenarios.catalogue import descriptions

    found = descriptions()
    summary: dict[str, Any] = {"scenarios": [{"name": name, "description": text} for name, text in found.items()]}
    if out:
        from sim.results.folder import Folder

        with Folder(out, "list", (), {}, overwrite=overwrite).writing(summary):
            pass
    listing = Listing(["Scenario", "What it shows"], [[name, text + "\n"] for name, text in found.items()], 2)
    finish(summary, out, lambda: show(listing), as_json=as_json)


@app.command("new")
def new(
    file: Annotated[Path, Argument(help="The TOML file to make.")],
    source: Annotated[
        str, Option("--from", metavar="SCENARIO", help="What to copy: a scenario or a grid.")
    ] = "hybrid-market",
    kappa: o.Kappa = None,
    days: o.Days = None,
    seed: o.Seed = None,
    losses: o.Losses = None,
    consumers: o.Consumers = None,
    sets: o.Sets = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    debug: o.Debug = False,
) -> None:
    """Write a commented copy of a scenario, to edit."""
    from scenarios.comparison.writer import write_copy as copy_comparison
    from scenarios.writer import write_copy
    from sim.settling import calibrated

    path = (out or Path()) / (file if file.suffix else file.with_suffix(".toml"))
    keys = {"kappa": kappa, "days": days, "seed": seed, "losses": losses, "consumers": consumers}
    if comparison := comparison_in(source, **keys):
        copy_comparison(comparison.changed(chosen_changes(sets)), path, overwrite=overwrite)
    else:
        write_copy(calibrated(chosen_scenario(source, sets, **keys)), path, overwrite=overwrite)
    summary = {"file": str(path), "from": source}
    finish(summary, None, lambda: say(f"Wrote {path}. Edit it, then: spotgrid {path}"), as_json=as_json)


def _price_listing(result: "Result") -> Listing:
    columns = ["price", "energy", "scarcity", "loss", "congestion"]
    numbers = result.prices[columns].to_numpy()
    rows = [
        [str(bus), *(f"{value:z,.2f}" for value in row)] for bus, row in zip(result.prices["bus"], numbers, strict=True)
    ]
    return Listing(["Bus", *map(str.capitalize, columns)], rows)
