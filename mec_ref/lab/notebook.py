"""The lab. Open it with  mec-ref lab,  or copy it and use  marimo edit."""

# marimo finds a cell's inputs by their names, and shows its last expression.
# ruff: noqa: B018
import marimo

app = marimo.App(width="medium", app_title="mec_ref lab")

with app.setup:
    from dataclasses import replace

    import marimo as mo
    import numpy as np
    from matplotlib.figure import Figure

    import mec_ref


@app.function
def new_axes(count=1, height=3.2):
    return Figure(figsize=(9.5, height), layout="constrained").subplots(1, count)


@app.cell
def _():
    def _slider(label, *span, **options):
        return mo.ui.slider(*span, label=label, show_value=True, full_width=True, **options)

    kbit = _slider("task size (kbit)", 5, 90, value=50)
    deadline = _slider("deadline (ms)", 2, 40, value=20)
    weight = _slider("server weight w", steps=[1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5], value=1e-3)
    users = _slider("users", 1, 8, value=4)
    antennas = _slider("antennas", 20, 400, 10, value=100)
    csi = mo.ui.radio(["perfect", "contaminated"], "perfect", label="CSI")
    _sections = [
        "The optimum",
        "1. One split",
        "2. The ellipsoid",
        "3. The race",
        "4. Your constraint",
    ]
    section = mo.ui.radio({name: n for n, name in enumerate(_sections)}, _sections[0], inline=True)
    mo.sidebar(
        [mo.md("## mec_ref lab"), kbit, deadline, weight, users, antennas, csi], width="260px"
    )
    return antennas, csi, deadline, kbit, section, users, weight


@app.cell
def _(section):
    section


@app.cell
def _(antennas, csi, deadline, kbit, users, weight):
    scenario = mec_ref.Scenario(
        bits=1e3 * kbit.value,
        deadline_s=deadline.value / 1e3,
        server_weight=weight.value,
        users_per_cell=users.value,
        antennas=antennas.value,
        csi=csi.value,
    )
    cell = mec_ref.draw_instance(scenario)
    _result = mec_ref.solve(cell)
    mo.stop(_result.energy_j is None, mo.callout(_result, kind="warn"))
    best = _result
    mo.md(f"### Least energy: {best.energy_j * 1e6:.2f} µJ ({best.status})")
    return best, cell, scenario


@app.cell
def _(best, section):
    mo.stop(section.value != 0)
    mo.vstack([best.plot(new_axes(height=2.8)), best])


@app.cell
def _(users):
    who = mo.ui.slider(
        0, max(users.value - 1, 1), label="user", show_value=True, disabled=users.value == 1
    )
    return (who,)


@app.cell
def _():
    share = mo.ui.slider(0, 1, 0.01, value=0.7, label="its offloaded share", show_value=True)
    start = mo.ui.slider(0, 1, 0.05, value=0.6, label="Algorithm 1 starts at", show_value=True)
    return share, start


@app.cell
def _(best, cell, section, share, start, who):
    mo.stop(section.value != 1)
    _user, _i, _w = cell.users[who.value], who.value, cell.server_weight
    _shares = np.append(np.linspace(0, 1, 201), share.value + np.array([-1e-4, 0, 1e-4])).clip(0, 1)
    _splits = np.tile(best.allocation.offloaded_bits, (len(_shares), 1))
    _splits[:, _i] = _shares * _user.bits
    _uj = 1e6 * mec_ref.score([cell], _splits[None]).energy_j[0]
    _axes = new_axes(height=3.8)
    _axes.plot(
        _shares[:-3], _uj[:-3], color="black", label="P2's value, the others at their optimum"
    )
    _here = mec_ref.solve(replace(cell, offloaded_bits=_splits[-2]))
    _limits = _axes.get_ylim()
    if _here.energy_j is not None:
        # The paper's (15): each energy's slope in s at fixed times and frequencies.
        _a, _rho = _here.allocation, np.log(2) / cell.bandwidth_hz
        _up = (_here.uplink_power_w[_i] + _user.uplink_noise_w) * _rho / cell.uplink_efficiency
        _down = (_here.downlink_power_w[_i] + _user.downlink_noise_w) * _rho * cell.result_ratio
        _local = _user.kappa * _user.cycles_per_bit * _a.local_freq_hz[_i] ** 2
        _server = cell.server.kappa * cell.server.cycles_per_bit * _a.server_freq_hz[_i] ** 2
        _slopes = {
            "the true slope": (_uj[-1] - _uj[-3]) / (_shares[-1] - _shares[-3]),
            "the paper's slope": 1e6
            * _user.bits
            * ((1 - _w) * (_up - _local) + _w * (_down + _server)),
        }
        for _name, _slope in _slopes.items():
            _step = np.array([-0.15, 0, 0.15])
            _axes.plot(
                share.value + _step, _uj[-2] + _slope * _step, "--o", markevery=[1], label=_name
            )
    _stop = mec_ref.solve(cell, outer="newton", start=start.value)
    _end = _stop.allocation.offloaded_bits[_i] / _user.bits
    _axes.axvline(_end, color="green", linestyle=":", label="where Algorithm 1 stops")
    _axes.set(
        xlabel=f"offloaded share of user {_i}", ylabel="energy (µJ)", xlim=(0, 1), ylim=_limits
    )
    _axes.legend()
    _note = (
        f"From {start.value:g}u, Algorithm 1 ends {_stop.energy_j / best.energy_j - 1:.2%} above "
        "the optimum."
    )
    _cause = _here.reason and mo.callout(f"This split is infeasible: {_here.reason}.", kind="warn")
    mo.vstack([mo.hstack([who, share, start]), _axes, mo.md(_note), _cause])


@app.cell
def _():
    cuts = mo.ui.slider(0, 39, value=2, label="cuts", show_value=True)
    return (cuts,)


@app.cell
def _(best, cell, section):
    mo.stop(section.value != 2)
    mo.stop(
        not best.allocation.offloaded_bits.any(), mo.md("Nobody offloads: raise the task size.")
    )
    picture = mec_ref.ellipsoid_slice(replace(cell, offloaded_bits=best.allocation.offloaded_bits))
    return (picture,)


@app.cell
def _(cuts, picture):
    _left, _right = new_axes(2, 4)
    picture.plot(cuts.value, _left)
    _gap = np.maximum(1 - picture.lower_bound_j / picture.optimum_j, 1e-12)
    _right.semilogy(_gap, color="lightgrey")
    _right.semilogy(_gap[: cuts.value + 1], ".-")
    _right.set(xlabel="cuts", ylabel="1 − bound/optimum", title="The bound closes")
    mo.vstack([cuts, _left.figure, mo.md("All other prices stand at their best values.")])


@app.cell
def _():
    largest = mo.ui.slider(
        steps=[4, 16, 64, 256, 1024], value=64, label="up to K =", show_value=True
    )
    return (largest,)


@app.cell
def _(largest, scenario, section):
    mo.stop(section.value != 3)
    _axes = new_axes(height=4)
    _sizes = [count for count in (1, 2, 4, 8, 16, 64, 256, 1024) if count <= largest.value]
    for _method, _most in mo.status.progress_bar(
        [("structured", 1024), ("clarabel", 1024), ("ellipsoid", 16)], remove_on_exit=True
    ):
        _times = {}
        for _count in (count for count in _sizes if count <= _most):
            # The site grows with its cell, so that the cell stays feasible.
            _site = {
                "antennas": 100 * _count,
                "server_f_max_hz": 20e9 * _count,
                "users_per_cell": _count,
            }
            _big = mec_ref.draw_instance(replace(scenario, **_site))
            _p2 = replace(_big, offloaded_bits=0.7 * _big.users.bits)
            _runs = [mec_ref.solve(_p2, _method, tol=1e-6) for _ in range(2)]
            _times |= {_count: min(run.solve_time_s for run in _runs)} if _runs[0].energy_j else {}
        _axes.plot(list(_times), list(_times.values()), "o-", label=_method)
    _axes.set(xscale="log", yscale="log", xlabel="users, K", ylabel="time for P2 (s)")
    _axes.legend()
    mo.vstack([largest, _axes])


@app.cell
def _():
    _names = [
        "offloaded_bits",
        "uplink_time_s",
        "finish_time_s",
        "local_energy_j",
        "uplink_energy_j",
    ]
    quantity = mo.ui.dropdown(_names, "finish_time_s", label="limit")
    cap = mo.ui.slider(
        30, 100, 5, value=80, label="to this % of its optimal value", show_value=True
    )
    return cap, quantity


@app.cell
def _(best, cap, cell, quantity, section, who):
    mo.stop(section.value != 4)
    _name, _model = quantity.value, mec_ref.cvxpy_model(cell)
    _model.solve()
    _limited = getattr(_model, _name)[who.value]
    _bound = float(f"{cap.value / 100 * _limited.value:.3g}")
    _solution = _model.solve([_limited <= _bound])
    _code = "model = mec_ref.cvxpy_model(cell)\n"
    _code += f"model.solve([model.{_name}[{who.value}] <= {_bound:g}])"
    _axes, _places = new_axes(height=2.6), np.arange(len(cell.users))
    for _shift, _label, _one in (
        (-0.2, "unchanged", best),
        (0.2, "with your constraint", _solution),
    ):
        if _one.allocation:
            _axes.bar(_places + _shift, _one.allocation.offloaded_bits / 1e3, 0.4, label=_label)
    _axes.set(xlabel="user", ylabel="offloaded (kbit)", xticks=_places)
    _axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    mo.vstack(
        [mo.hstack([who, quantity, cap]), mo.md(f"```python\n{_code}\n```"), _axes, _solution]
    )


if __name__ == "__main__":
    app.run()
