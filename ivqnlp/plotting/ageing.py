"""The picture of an ageing fit."""

from matplotlib.figure import Figure

from ivqnlp.fitting.ageing import Ageing, Trace, in_words
from ivqnlp.plotting import drawing


def plot_ageing(ageing: Ageing, trace: Trace) -> Figure:
    subtitle = "; ".join(f"{name} {words}" for name, words in in_words(ageing))
    figure, (volts, errors, amps, soc) = drawing.stacked_panels([2.8, 1.1, 1.1, 1.1], "Ageing", subtitle)
    drawing.line(volts, trace.hours, trace.measured_v, drawing.GREY, "logged", linewidth=1.6)
    drawing.line(volts, trace.hours, trace.fitted_v, drawing.BLUE, "fitted", linewidth=0.8)
    drawing.caption(volts, "Voltage of one cell, V")
    drawing.line(errors, trace.hours, 1000 * (trace.fitted_v - trace.measured_v), drawing.RED, linewidth=0.8)
    drawing.caption(errors, f"Fitted less logged, mV ({1000 * ageing.rms_error_v:.1f} RMS)")
    drawing.line(amps, trace.hours, trace.current_a, drawing.AMBER, linewidth=0.8)
    drawing.caption(amps, "Current of one cell, A (discharge is positive)")
    drawing.line(soc, trace.hours, 100 * trace.soc, drawing.TEAL)
    drawing.caption(soc, "SOC as fitted, %" + (" (not reliable)" if ageing.capacity_factor is None else ""))
    soc.set_ylim(-5, 105)
    soc.set_xlabel("Hours of the log, without its gaps", size=8.5, color=drawing.GREY)
    return figure
