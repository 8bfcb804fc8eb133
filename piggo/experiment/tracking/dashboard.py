"""A saved W&B workspace for comparing PiGGO's runs."""

from typing import Any

from piggo.core.errors import InputError
from piggo.core.signals import raise_if_stopped
from piggo.experiment.tracking.wandb_settings import DEFAULT_PROJECT, logged_in, own_settings

QUANTITIES = {"u": "displacement", "v": "velocity", "a": "acceleration"}
GROUPED_BY = ("system", "model", "setting")  # the last is shared only by the seeds of one setting


def _sections() -> list[Any]:
    from wandb_workspaces.reports.v2 import BarPlot, Config, LinePlot, MediaBrowser, ScatterPlot, WeavePanelSummaryTable
    from wandb_workspaces.workspaces import Section

    def bars(key: str, title: str) -> Any:
        return BarPlot(
            title=title, metrics=[key], groupby=Config("setting"), groupby_aggfunc="median", groupby_rangefunc="minmax"
        )

    def figures(*names: str) -> list[Any]:
        return [MediaBrowser(title=name.replace("_", " "), media_keys=[f"figures/{name}"]) for name in names]

    everything = QUANTITIES | {"strain": "strain", "member_force": "member force"}
    panels = {
        "Summary of each sweep": [WeavePanelSummaryTable(table_name="summary")],
        "Accuracy": [bars(f"online/nmse/{key}", f"NMSE of {name}") for key, name in everything.items()],
        "Confidence intervals": [
            *(
                ScatterPlot(
                    title=f"2σ coverage of {name}", x=f"online/nmse/{key}", y=f"online/coverage/{key}", log_x=True
                )
                for key, name in QUANTITIES.items()
            ),
            *(
                bars(f"online/truth_nll/{key}", f"Negative log-likelihood of the true {name}")
                for key, name in QUANTITIES.items()
            ),
        ],
        "Training": [
            LinePlot(title="Training loss", x="epoch", y=["train/loss"]),
            LinePlot(title="Validation loss", x="epoch", y=["val/loss"]),
            bars("law/error", "Error of the learned law"),
            *figures("law"),
        ],
        "A closer look": [
            *figures("structure", "signals", "nmse", "offline_signals", "offline_nmse"),
            WeavePanelSummaryTable(table_name="nodes"),
        ],
        "Cost": [bars("seconds/train", "Seconds of training"), bars("seconds/estimate", "Seconds of estimation")],
    }
    return [Section(name=name, panels=some, is_open=True) for name, some in panels.items()]


def save_dashboard(project: str | None, entity: str | None, name: str) -> str:
    """Returns its address. It is always a new view, so that nobody's edits are overwritten."""
    own = own_settings()
    if own.mode in ("offline", "disabled", "dryrun"):
        raise InputError(f"W&B is set to {own.mode}, and a dashboard lives on its server. Run: wandb online")
    if not logged_in():
        raise InputError("A dashboard lives on W&B's server, and you are not logged in. Run: wandb login")
    import wandb
    from wandb_workspaces import workspaces

    project = project or own.project or DEFAULT_PROJECT
    sections = _sections()
    runs = workspaces.RunsetSettings(groupby=[workspaces.Config(key) for key in GROUPED_BY])
    try:
        entity = entity or own.entity or wandb.Api().default_entity
        view = workspaces.Workspace(
            entity=str(entity),
            project=project,
            name=name,
            sections=sections,
            settings=workspaces.WorkspaceSettings(max_runs=100),
            runset_settings=runs,
        )
        return view.save().url
    except Exception as error:  # the client has no one error for a refusal
        raise_if_stopped()
        raise InputError(
            f"W&B did not save the dashboard in the project '{project}': {str(error).strip() or type(error).__name__}. "
            "Check --project and --entity. The project exists once a run has been logged or synced to it."
        ) from None
