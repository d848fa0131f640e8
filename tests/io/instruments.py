"""Writes small files as instruments do, from signals that are known in closed form."""

import struct

import numpy as np

WIDTH, FREQUENCY, CENTRE, OFFSET = 2000.0, 100.0, 5.0, 300.0
PEAK_PPM = CENTRE + OFFSET / FREQUENCY


def signal(frames=1, points=256, delay=0.0, rate=40.0):
    """One line at `PEAK_PPM`, which starts `delay` points in and grows from frame to frame."""
    times = (np.arange(points) - delay) / WIDTH
    fid = 1e6 * np.exp((2j * np.pi * OFFSET - rate) * times)
    return np.outer(1 + np.arange(frames), fid)


def peak_ppm(dataset):
    return dataset.to_ppm(dataset.offsets_hz[np.abs(dataset.spectra()[0]).argmax()])


def _parameter_file(path, values, encoding="ascii"):
    lines = ["##TITLE= Parameter file", "##JCAMPDX= 5.0", "$$ a comment"]
    for key, value in values.items():
        if isinstance(value, dict):
            value = "(0..63)\n" + " ".join(str(value.get(index, 0)) for index in range(64))
        if value is not None:
            lines.append(f"##${key}= {value}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, "##END=\n"]), encoding)


def bruker(folder, fids, dtype="<i4", pad=True, lists=None, second=None, encoding="ascii", **more):
    zero = FREQUENCY / (1 + CENTRE * 1e-6)
    acqus = {
        "TD": 2 * fids.shape[1],
        "SW_h": WIDTH,
        "SFO1": FREQUENCY,
        "BF1": zero + 1e-5,
        "NUC1": "<13C>",
        "AQ_mod": 3,
        "DIGMOD": 1,
        "DSPFVS": 20,
        "DECIM": 24,
        "GRPDLY": 0,
        "NC": 0,
        "NS": 1,
        "BYTORDA": int(dtype[0] == ">"),
        "DTYPA": 2 * (dtype[1:] == "f8"),
    }
    _parameter_file(folder / "acqus", acqus | more, encoding)
    _parameter_file(folder / "pdata/1/procs", {"SF": zero})
    rows = [np.round(fid.view(float)) if "i" in dtype else fid.view(float) for fid in fids]
    rows = [row.astype(dtype).tobytes() for row in rows]
    content = b"".join(row + bytes(-len(row) % 1024 * pad) for row in rows)
    is_series = len(fids) > 1
    (folder / ("ser" if is_series else "fid")).write_bytes(content)
    if is_series:
        _parameter_file(folder / "acqu2s", {"TD": len(fids), "FnMODE": 1} | (second or {}))
    for name, text in (lists or {}).items():
        (folder / name).write_text(text)
    return folder


def varian(folder, fids, scans=None, dtype=">f4", **more):
    values = {"sw": WIDTH, "sfrq": FREQUENCY, "rfl": 700, "rfp": 200, "tn": "C13", "at": 0.5}
    values |= {"d1": 1.5, "nt": 4, "array": "", "arraydim": len(fids), "np": 2 * fids.shape[1]}
    lines = []
    for key, value in (values | more).items():
        is_text = isinstance(value, str)
        words = [f'"{value}"'] if is_text else list(map(str, np.ravel(value)))
        lines += [
            f"{key} 1 {1 + is_text} 1e+09 0 0 2 1 0 1 64",
            f"{len(words)} {' '.join(words)}",
            "0",
        ]
    folder.mkdir(parents=True)
    (folder / "procpar").write_text("\n".join(lines) + "\n")
    item, length = np.dtype(dtype).itemsize, 2 * fids.shape[1]
    status = 1 + (8 if "f" in dtype else 4 if item == 4 else 0)
    sizes = (len(fids), 1, length, item, length * item, length * item + 28)
    content = struct.pack(">6i2hi", *sizes, 0, status, 1)
    for index, (fid, count) in enumerate(zip(fids, scans or [4] * len(fids), strict=True)):
        content += struct.pack(">4hi4f", 0, status, index + 1, 0, count, 0, 0, 0, 0)
        content += fid.conj().view(float).astype(dtype).tobytes()
    (folder / "fid").write_bytes(content)
    return folder


def spinsolve(folder, fids, **more):
    values = {"b1Freq": f"{FREQUENCY}d", "dwellTime": 500, "lowestFrequency": -500}
    values |= {"rxChannel": '"13C"', **more}
    folder.mkdir(parents=True)
    (folder / "acqu.par").write_text(
        "".join(f"{key:20} = {value}\r\n" for key, value in values.items())
    )
    frames, points = fids.shape
    content = b"SORPATAD1.1V" + struct.pack("<5i", 501 if frames > 1 else 504, points, frames, 1, 1)
    if frames == 1:
        content += (np.arange(points) / WIDTH).astype("<f4").tobytes()
    content += fids.conj().astype("<c8").tobytes()
    (folder / ("data.2d" if frames > 1 else "data.1d")).write_bytes(content)
    return folder


def jeol(path, fids, delays_ms=None, **more):
    frames, points = fids.shape
    rows = 1 if frames == 1 else 32
    header = bytearray(1360)
    header[:15] = b"JEOL.NMR\1\1\0\2" + bytes([1, 0x80, 1] if rows == 1 else [2, 0xC0, 2])
    header[24:26] = [3, rows > 1]
    header[32:36] = [0x01, 28, 0x11, 28]
    header[172] = rows > 1
    struct.pack_into(">8I", header, 176, points, rows, *[1] * 6)
    struct.pack_into(">2I", header, 240, points - 1, frames - 1)
    struct.pack_into(">d", header, 1064, FREQUENCY)
    struct.pack_into(">d", header, 1128, CENTRE * FREQUENCY / WIDTH)
    values = {"x_sweep": WIDTH, "x_domain": "Carbon13", **more, "last": 0.0}
    parameters = struct.pack("<4I", 64, 0, len(values) - 1, 64 * len(values))
    for key, value in values.items():
        is_text = isinstance(value, str)
        raw = value.ljust(16).encode() if is_text else struct.pack("<d8x", value)
        parameters += (
            bytes(16) + raw + struct.pack("<i", 0 if is_text else 2) + key.ljust(28).encode()
        )
    listed = np.resize(delays_ms or [0], 32).astype(">f8").tobytes()
    struct.pack_into(">4I", header, 1212, 1360, len(parameters), 0, 1360 + len(parameters))
    struct.pack_into(">I", header, 1284, 1360 + len(parameters) + len(listed))
    full = np.zeros((rows, points), complex)
    full[:frames] = fids
    tiles = [full[:, start : start + 32] for start in range(0, points, 32)]
    data = np.array([np.real(tiles), -np.imag(tiles)], "<f8").tobytes()
    path.write_bytes(header + parameters + listed + data)
    return path


def nifti(path, data, dwell=1 / WIDTH, unit="sec", version=2, **more):
    """`data` is `[points, ...]`, in the project's convention."""
    import json

    import nibabel

    kind = nibabel.Nifti2Image if version == 2 else nibabel.Nifti1Image
    image = kind(data.conj()[None, None, None].astype(np.complex64), np.eye(4))
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units("mm", unit)
    header = {"SpectrometerFrequency": [FREQUENCY], "ResonantNucleus": ["13C"]}
    header |= {"SpecFreqChemShift": CENTRE, **more}
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(header).encode()))
    nibabel.save(image, path)
    return path


def jcamp(path, fids, extra=""):
    frames, points = fids.shape
    text = (
        f"##TITLE= test\n##JCAMP-DX= 6.0\n##DATA TYPE= {'nD ' * (frames > 1)}NMR FID\n"
        f"##DATA CLASS= NTUPLES\n##.OBSERVE FREQUENCY= {FREQUENCY}\n##.OBSERVE NUCLEUS= ^13C\n"
        f"##.SHIFT REFERENCE= INTERNAL, CDCl3, 1, {CENTRE + WIDTH / FREQUENCY / 2}\n{extra}"
        "##NTUPLES= NMR FID\n##VAR_NAME= DELAY, TIME, FID/REAL, FID/IMAG\n##SYMBOL= T1, X, R, I\n"
        f"##VAR_DIM= {frames}, {points}, {points}, {points}\n##UNITS= SECONDS, SECONDS, , \n"
        f"##FIRST= 1, 0, 0, 0\n##LAST= {frames}, {(points - 1) / WIDTH}, 0, 0\n"
        "##FACTOR= 1, 1, 0.5, 0.5\n"
    )
    for index, fid in enumerate(fids, 1):
        for symbol, part in (("R", fid.real), ("I", fid.imag)):
            text += f"##PAGE= T1={index}\n##DATA TABLE= (X++({symbol}..{symbol})), XYDATA\n"
            for start in range(0, points, 4):
                text += (
                    f"{start} " + "".join(f"{2 * v:+.6E}" for v in part[start : start + 4]) + "\n"
                )
    path.write_text(text + "##END NTUPLES= NMR FID\n##END=\n")
    return path


def lcmodel(path, fid, echo_ms=30, bruker=False):
    values = fid if bruker else fid.conj()
    path.write_text(
        f" $SEQPAR\n echot = {echo_ms}.\n hzpppm = {FREQUENCY}\n deltat = {1 / WIDTH}, nunfil = "
        f"{len(fid)}\n ppmcen = {CENTRE}\n $END\n $NMID id='a b', fmtdat='(2E13.6)', "
        f"bruker={'FT'[bruker]} $END\n" + "".join(f"{v.real:13.6E}{v.imag:13.6E}\n" for v in values)
    )
    return path


def jmrui(path, fids):
    text = (
        f"jMRUI Data Textfile\n\nFilename: a.txt\n\nPointsInDataset: {fids.shape[1]}\n"
        f"DatasetsInFile: {len(fids)}\nSamplingInterval: 5E-1\nZeroOrderPhase: 0E0\n"
        "BeginTime: 0E0\nTransmitterFrequency: 1E8\nTypeOfNucleus: 3E0\nNameOfPatient: \n\n"
        "Signal and FFT\nsig(real)\tsig(imag)\tfft(real)\tfft(imag)\n"
    )
    for index, fid in enumerate(fids, 1):
        text += f"Signal {index} out of {len(fids)} in file\n"
        text += "".join(f"{v.real:.6E}\t{v.imag:.6E}\t0E0\t0E0\n" for v in fid)
    path.write_text(text)
    return path


def npz(path, fids, **more):
    values = {"sweep_width_hz": WIDTH, "frequency_mhz": FREQUENCY, "centre_ppm": CENTRE}
    np.savez(path, fid=fids, **(values | {"nucleus": "13C"} | more))
    return path


def matlab(path, version=5, **variables):
    if version == 5:
        import scipy.io

        scipy.io.savemat(path, variables, do_compression=True)
        return path
    import h5py

    def store(group, key, value):
        if isinstance(value, dict):
            inner = group.create_group(key)
            for item in value.items():
                store(inner, *item)
            return
        is_text = isinstance(value, str)
        array = np.atleast_2d(np.uint16(list(map(ord, value))) if is_text else value).T
        if array.dtype.kind == "c":
            array = np.ascontiguousarray(array).view([("real", float), ("imag", float)])
        group[key] = array
        group[key].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            store(file, *item)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _matlab_fids(path, fids, version):
    header = {"sw": WIDTH, "txfrq": FREQUENCY * 1e6, "centre_ppm": CENTRE, "nucleus": "13C"}
    return matlab(path, version, fids=fids.T, header=header)


def csv(path, fids):
    columns = [np.arange(fids.shape[1]) / WIDTH * 1e3, *(p for f in fids for p in (f.real, f.imag))]
    names = ",".join(f"Real {index},Imag {index}" for index in range(1, len(fids) + 1))
    with path.open("w") as stream:
        stream.write(f"# frequency = {FREQUENCY} MHz\n# centre: {CENTRE} ppm\n# nucleus: 13C\n")
        np.savetxt(
            stream, np.transpose(columns), "%.9g", ",", header=f"Time (ms),{names}", comments=""
        )
    return path


# Each writes `[frames, points]` FIDs into a folder, and returns the path to give to `load`.
WRITERS = {
    "bruker": lambda folder, fids: bruker(folder / "10", fids),
    "varian": lambda folder, fids: varian(folder / "a.fid", fids),
    "spinsolve": lambda folder, fids: spinsolve(folder / "run", fids),
    "jeol": lambda folder, fids: jeol(folder / "a.jdf", fids),
    "jcamp-dx": lambda folder, fids: jcamp(folder / "a.jdx", fids),
    "nifti-mrs": lambda folder, fids: nifti(folder / "a.nii.gz", fids.T, dim_5="DIM_DYN"),
    "lcmodel-raw": lambda folder, fids: lcmodel(folder / "a.RAW", fids[0]),
    "jmrui": lambda folder, fids: jmrui(folder / "a.txt", fids),
    "npz": lambda folder, fids: npz(folder / "a.npz", fids),
    "matlab": lambda folder, fids: _matlab_fids(folder / "a.mat", fids, 5),
    "matlab 7.3": lambda folder, fids: _matlab_fids(folder / "a.mat", fids, 7.3),
    "text": lambda folder, fids: csv(folder / "a.csv", fids),
}


def paravision(folder, fids):
    """A STEAM scan of ParaVision 6, with one FID for each repetition."""
    frames, points = fids.shape
    identity = "( 1, 3, 3 )\n1 0 0 0 1 0 0 0 1"
    acqp = {
        "ACQ_sw_version": "( 65 )\n<PV 6.0.1>",
        "ACQ_dim": 1,
        "ACQ_dim_desc": "( 1 )\nSpectroscopic",
        "ACQ_size": f"( 1 )\n{2 * points}",
        "ACQ_phase_factor": 1,
        "ACQ_word_size": "_32_BIT",
        "ACQ_grad_matrix": identity,
        "GO_block_size": "continuous",
        "GO_raw_data_format": "GO_32BIT_SGN_INT",
        "BYTORDA": "little",
        "PULPROG": "( 32 )\n<STEAM.ppg>",
        "NI": 1,
        "NR": frames,
        "SW_h": WIDTH,
        "BF1": FREQUENCY,
        "NUCLEUS": "( 8 )\n<1H>",
    }
    method = {
        "Method": "<Bruker:STEAM>",
        "PVM_EncNReceivers": 1,
        "PVM_SpecMatrix": f"( 1 )\n{points}",
        "PVM_DigNp": points,
        "PVM_SpecSWH": f"( 1 )\n{WIDTH}",
        "PVM_DigShift": 0,
        "PVM_EchoTime": 20,
        "PVM_RepetitionTime": 2500,
        "PVM_FrqRef": f"( 8 )\n{FREQUENCY} 0 0 0 0 0 0 0",
        "PVM_FrqWorkOffsetPpm": "( 8 )\n0 0 0 0 0 0 0 0",
        "PVM_VoxArrSize": "( 1, 3 )\n2 2 2",
        "PVM_VoxArrPosition": "( 1, 3 )\n0 0 0",
        "PVM_VoxArrGradOrient": identity,
    }
    folder.mkdir()
    for name, values in (("acqp", acqp), ("method", method)):
        records = "".join(f"##${key}={value}\n" for key, value in values.items())
        (folder / name).write_text(f"##TITLE=Parameter List\n##JCAMPDX=4.24\n{records}##END=\n")
    (folder / "fid").write_bytes(fids.view(float).round().astype("<i4").tobytes())
    return folder
