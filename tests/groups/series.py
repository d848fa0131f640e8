"""A study of decays, written in plain NumPy."""

import numpy as np

TIMES = np.linspace(0.1, 5, 15)


def write_study(folder):
    """`tau_a` is about 1 in three controls and 1.5 in three treated rats. `tau_b` is 2 in all."""
    generator, rows = np.random.default_rng(0), ["file,subject,group,weight"]
    for rat in range(6):
        group, tau = ("ctrl", 1.0) if rat < 3 else ("drug", 1.5)
        curves = np.exp(-TIMES[:, None] / [tau + generator.normal(0, 0.05), 2.0])
        table = np.column_stack([TIMES, curves + generator.normal(0, 0.005, curves.shape)])
        name = f"{group}_rat{rat}.csv"
        np.savetxt(folder / name, table, delimiter=",", header="time,a,b", comments="")
        rows.append(f"{name},rat{rat},{group},{300 + 7 * (rat % 4)}")
    (folder / "sheet.csv").write_text("\n".join(rows))
    return folder / "sheet.csv"
