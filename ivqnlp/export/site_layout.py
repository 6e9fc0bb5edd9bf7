"""What a site file holds, in order.

After the header come the numbers, and then the arrays. Each of these sections is a 32-bit count, the 32-bit
width of an item, and the items, padded to 8 bytes. Everything is little-endian.

Nothing here may move or change its meaning. A new number goes at the very end of `NUMBERS`, and into
`DEFAULTS`. A new array goes at the end of `ARRAYS`, and means what held before when it is empty. A file
leaves out what is at its default at the end of either, so neither needs a new version.
"""

import math

MAGIC, VERSION = b"IVQSITE\0", 1

_TINY, _HUGE = 1e-100, 1e100
FLAG = (0, 1)  # Bounds that are integers allow only whole numbers.
_SHARE, _POSITIVE, _SIZE, _SIGNED = (0.0, 1.0), (_TINY, _HUGE), (0.0, _HUGE), (-_HUGE, _HUGE)
_LIMIT, _CAP = (0.0, math.inf), (_TINY, math.inf)

# The range of each number. These are fields of `SiteRules`, `ScaledSite` and `Links`.
RULES = {
    "rated_kw": _POSITIVE,
    "standby_kw": _SIZE,
    "sleep_kw": _SIZE,
    "min_kw": _SIZE,
    "can_sleep": FLAG,
    "import_limit_kw": _LIMIT,
    "export_limit_kw": _LIMIT,
    "pv_on_dc": FLAG,
    "pv_curtailable": FLAG,
    "grid_charging": FLAG,
    "battery_export": FLAG,
    "wear_price": _SIZE,
    "unserved_price": _SIZE,
    "shortfall_price": _SIZE,
    "demand_price": _SIZE,
    "has_links": FLAG,
}
SCALED = {
    "holds_power": FLAG,
    "theta": _SHARE,
    "is_bucket": FLAG,
    "out_factor": (1.0, _HUGE),
    "in_factor": (_TINY, 1.0),
    "min_voltage": _SIZE,
    "max_voltage": _POSITIVE,
    "max_charge_current": _SIZE,
    "max_discharge_current": _SIZE,
    "min_power": (-_HUGE, 0.0),
    "max_power": _POSITIVE,
    "min_soc": _SHARE,
    "max_soc": _SHARE,
    "min_resting_soc": _SHARE,
    "max_resting_soc": _SHARE,
    "idle": _SIGNED,
    "leak_per_h": _SIZE,
    "is_lossless": FLAG,
    "has_convex_loss": FLAG,
    "power_kw": _POSITIVE,
    "energy_kwh": _POSITIVE,
    "capacity_ah": _POSITIVE,
    "nominal_v": _POSITIVE,
}
LINKS = {"block_h": _SIZE, "ramp_kw_per_min": _CAP, "max_cycles_per_day": _CAP}
# The simulator's battery is the plant's, which need not be the planner's.
PLANT = {"capacity_ah": _POSITIVE, "cell_w_per_kw": _POSITIVE, "end_weight": _SHARE, "leak_per_h": _SIZE}
STOPS = {
    "min_voltage_v": _SIZE,
    "max_voltage_v": _CAP,
    "max_charge_current_a": _LIMIT,
    "max_discharge_current_a": _LIMIT,
    "min_charge_ah": _SIGNED,
    "max_charge_ah": _POSITIVE,
}
# The array `charges` has a row of these for each demand charge. `weekdays` has a bit for each, from Monday.
CHARGE = {
    "price_per_kw": _SIZE,
    "interval_h": (1 / 3600, _HUGE),
    "from_hour": (0.0, 24.0),
    "to_hour": (0.0, 24.0),
    "weekdays": (1, 127),
    "is_monthly": FLAG,
}
PEAK = (0.0, 1e30)  # This is the range of each item of `peaks_so_far_kw`.
AXES = ("surface_x", "surface_y", "loss_x", "voltage_x", "voltage_y")

NUMBERS = {
    **RULES,
    **SCALED,
    **LINKS,
    "recovery_h": _LIMIT,  # Infinity stands for none, and so for the fastest way back.
    **{f"plant_{name}": allowed for name, allowed in PLANT.items()},
    **{f"{kind}_{name}": allowed for kind in ("physical", "enforced") for name, allowed in STOPS.items()},
    **{f"{axis}_bins_per_unit": _POSITIVE for axis in AXES},
}
# For each number that was added later: its value in the files that lack it.
DEFAULTS: dict[str, float] = {}
# The type of each array's items.
ARRAYS = {
    **{f"{axis}_{part}": kind for axis in AXES for part, kind in (("origins", "<f8"), ("bins", "<u4"))},
    **dict.fromkeys(("surface", "loss", "voltage", "charges", "peaks_so_far_kw"), "<f8"),
}
