"""Four fits to the Belgian phone calls, in which the years 1964 to 1969 recorded minutes instead of calls.

Data: Rousseeuw and Leroy (1987). SORR: Yukawa, Kaneko, Suzuki and Yamada (2023). Its sigma_x was
chosen by eye, and its pull toward zero helps here, where all of the outliers lie above the line.
"""

import numpy as np
from common import options, panels, save

import modelkit as mk

options(__doc__)
data = mk.datasets.phones()
year, y = 1900 + data.X[:, 0], data.y
A = mk.operator(np.column_stack([np.ones(len(y)), (year - year.mean()) / year.std()]), name="A")

x, noise = mk.Variable(2, name="x"), mk.Variable(len(y), name="noise")
mu, gamma = mk.Parameter("mu", 1.0), mk.Parameter("gamma")
sigma_x, sigma_e = mk.Parameter("sigma_x", 3.0), mk.Parameter("sigma_e", 1.0)

outliers = mk.enhance(mk.l1, gamma)(y - A @ x - noise)
sorr = mk.Model(mu * outliers + mk.half_squares(x) / sigma_x**2 + mk.half_squares(noise) / sigma_e**2)
print(sorr, sorr.convexity(), sep="\n\n", end="\n\n")

models = {
    "least squares": mk.Model(mk.half_squares(y - A @ x)),
    "Huber": mk.models.huber(A, y),
    "LAD": mk.models.lad(A, y),
    "SORR": sorr.calibrate(gamma, strength=0.9),
}
lines = {name: A @ model.solve()["x"] for name, model in models.items()}
report = models["SORR"].cross_check()
print(report, end="\n\n")

sound = (year < 1963) | (year > 1970)
errors = {name: np.abs(line - y)[sound].mean() for name, line in lines.items()}
for name, error in errors.items():
    print(f"{name:>13}: mean error on the sound years {error:5.1f}")

figure, (whole, close) = panels(2)
for ax in (whole, close):
    ax.plot(year[sound], y[sound], "ko", markersize=4, label="calls")
    ax.plot(year[~sound], y[~sound], "kx", label="wholly or partly minutes")
    for (name, line), style in zip(lines.items(), (":", "-.", "--", "-")):
        ax.plot(year, line, style, linewidth=2, label=name)
    ax.set(xlabel="year", ylabel="millions")
whole.set_title("Belgian phone calls")
whole.legend(fontsize="small")
close.set(title="close up", ylim=(-5, 45))
save(figure, __file__)

assert report.ok and all(model.cross_check(["auto"]).ok for model in models.values())
assert errors["SORR"] < errors["LAD"] < errors["Huber"] < errors["least squares"]
