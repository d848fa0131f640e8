"""A small basis, and files of it as LCModel and FSL-MRS write them."""

import json

import numpy as np

import nmrdash

BASIS = nmrdash.spin_echo_basis()


def write_lcmodel(path, basis=BASIS, echo=0, echo_ms=30.0):
    text = (
        f" $SEQPAR\n HZPPPM = {basis.frequency_mhz},\n ECHOT = {echo_ms},\n $END\n"
        f" $BASIS1\n BADELT = {1 / basis.sweep_width_hz},\n NDATAB = {basis.points}\n $END\n"
    )
    for name, fid in zip(basis.species, basis.fids[echo], strict=True):
        text += f" $BASIS\n METABO = '{name}',\n CONC = 1.,\n TRAMP = 1.,\n ISHIFT = 0\n $END\n"
        text += "".join(f"{x.real:14.6E}{x.imag:14.6E}\n" for x in np.fft.fft(fid.conj()))
    path.write_text(text)
    return path


def write_fsl(folder, basis=BASIS, echo=0):
    folder.mkdir(parents=True)
    for name, fid in zip(basis.species, basis.fids[echo], strict=True):
        own = {"basis_re": fid.real.tolist(), "basis_im": (-fid.imag).tolist()}
        own |= {"basis_dwell": 1 / basis.sweep_width_hz, "basis_centre": basis.frequency_mhz}
        (folder / f"{name}.json").write_text(json.dumps({"basis": own}))
    return folder
