"""The few kinds of panel that the dashboards are made of."""

from string import ascii_uppercase

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    heatmap,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${source}")
PERCENT = "percentunit"
_TOOLTIP = style.TooltipDisplayMode


def _panel(panel, title, queries, width, height, query=prometheus.Dataquery):
    """`queries` maps each legend to its PromQL."""
    for letter, (legend, promql) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(query().ref_id(letter).expr(promql).legend_format(legend))
    return panel.title(title).datasource(SOURCE).span(width).height(height)


def _instant():
    return prometheus.Dataquery().instant()


def _colours(first, *steps):
    thresholds = [model.Threshold(value=None, color=first)]
    thresholds += [model.Threshold(value=value, color=colour) for value, colour in steps]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(thresholds)


def number(title, promql, unit="none", *, decimals=0, colours=("text",)):
    """The value at the end of the time range, so that an old one never passes for the present."""
    return (
        _panel(stat.Panel(), title, {title: promql}, 4, 4, _instant)
        .unit(unit)
        .decimals(decimals)
        .no_value("unknown")
        .thresholds(_colours(*colours))
        .graph_mode(style.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
    )


def lines(title, queries, unit, *, width=12, legend=True):
    shown = common.VizLegendOptions().show_legend(legend)
    return (
        _panel(timeseries.Panel(), title, queries, width, 8)
        .unit(unit)
        .legend(shown.display_mode(style.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(_TOOLTIP.MULTI if legend else _TOOLTIP.SINGLE))
    )


def with_band(panel, upper, lower):
    """Shade between two of a panel's lines, and draw neither."""
    unseen = [model.DynamicConfigValue("custom.lineWidth", 0)]
    fill = {"custom.fillBelowTo": lower, "custom.fillOpacity": 20}
    shaded = [model.DynamicConfigValue(*setting) for setting in fill.items()]
    return panel.override_by_name(upper, unseen + shaded).override_by_name(lower, unseen)


def cell_map(title, promql, unit, scheme="Viridis"):
    """A row for each cell. Grafana sorts rows by number where every name is a number."""
    colour = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme(scheme)
    return (
        _panel(heatmap.Panel(), title, {"{{cell}}": promql}, 12, 13)
        .color(colour.steps(64).fill("dark-orange").exponent(1))
        .cell_values(heatmap.CellValues().unit(unit))
        .filter_values(heatmap.FilterValueRange().le(-1e9))  # the default hides 0 and below
        .y_axis(heatmap.YAxisConfig().axis_label("Cell"))
        .cell_gap(0)
        .mode(_TOOLTIP.SINGLE)
        .max_data_points(200)
    )


def timeline(title, queries):
    """Green while a series is 0, red while it is more."""
    return (
        _panel(statetimeline.Panel(), title, queries, 24, 7)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(_colours("green", (0.5, "red")))
        .show_value(style.VisibilityMode.NEVER)
        .merge_values(True)
        .legend(common.VizLegendOptions().show_legend(False))
    )


def listing(title, columns, *, width=24):
    """A row for each label set. `columns` maps a heading to its PromQL and unit."""
    queries = {heading: promql for heading, (promql, _) in columns.items()}
    panel = _panel(
        table.Panel(), title, queries, width, 12, lambda: _instant().format(PromQueryFormat.TABLE)
    )
    hide_time = {"excludeByName": {"Time": True}}
    panel.with_transformation(model.DataTransformerConfig("merge", options={}))
    panel.with_transformation(model.DataTransformerConfig("organize", options=hide_time))
    for letter, (heading, (_, unit)) in zip(ascii_uppercase, columns.items(), strict=False):
        settings = {"displayName": heading, "unit": unit}
        values = [model.DynamicConfigValue(*setting) for setting in settings.items()]
        panel.override_by_name(f"Value #{letter}", values)
    return panel


def board(name, title, panels, *, since="15m", refresh="5s", one_pack=True):
    others = dashboard.DashboardLink("cellgauge").type(model.DashboardLinkType.DASHBOARDS)
    built = (
        dashboard.Dashboard(title)
        .uid(f"cellgauge-{name}")
        .tags(["cellgauge"])
        .time(f"now-{since}", "now")
        .refresh(refresh)
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["cellgauge"]).include_vars(True))
        .with_variable(dashboard.DatasourceVariable("source").label("Source").type("prometheus"))
    )
    if one_pack:
        # A parked pack has only the first of these, and a backfilled one only the second.
        packs = 'label_values({__name__=~"cellgauge_stale|cellgauge_pack_alerts"}, pack)'
        built.with_variable(
            dashboard.QueryVariable("pack")
            .label("Pack")
            .datasource(SOURCE)
            .query(packs)
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(model.VariableSort.ALPHABETICAL_ASC)
        )
    for panel_id, panel in enumerate(panels, start=1):
        built.with_panel(panel.id(panel_id))
    return built.build()
