"""Small files in the vendors' formats, written from the formats' layouts."""

import struct

import h5py
import numpy as np
import tifffile
from imagecodecs import zstd_encode

LIF_HARDWARE = """<Attachment Name="HardwareSetting">
<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46" PinholeAiry="1.2">
<AotfList><Aotf><LaserLineSetting LaserLine="488" IntensityDev="2"/>
<LaserLineSetting LaserLine="561" IntensityDev="5"/>
<LaserLineSetting LaserLine="594" IntensityDev="0"/></Aotf></AotfList>
<Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="540" DyeName="Leica/EGFP"/>
<MultiBand Channel="2" LeftWorld="550" RightWorld="560" DyeName=""/>
<MultiBand Channel="3" LeftWorld="600" RightWorld="660" DyeName="Leica/mCherry"/></Spectro>
<DetectorList><Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="0"/>
<Detector Channel="3" IsActive="1"/></DetectorList>
</ATLConfocalSettingDefinition></Attachment>"""


def write_lif(path, series):
    """``series`` maps names to uint16 (z, 2, y, x) arrays, whose voxels are 0.5 × 0.1 × 0.1 µm."""
    elements, blocks = [], b""
    for number, (name, data) in enumerate(series.items()):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{colour}" IsLUTInverted="0" '
            f'BytesInc="{index * data.strides[1]}" BitInc="0"/>'
            for index, colour in enumerate(("Green", "Red"))
        )
        axes = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{data.shape[axis]}" '
            f'Origin="0" Length="{step * (data.shape[axis] - 1)}" Unit="m" '
            f'BytesInc="{data.strides[axis]}" BitInc="0"/>'
            for kind, axis, step in ((1, 3, 1e-7), (2, 2, 1e-7), (3, 0, -5e-7))
        )
        elements.append(
            f'<Element Name="{name}" UniqueID="{number}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
            f'{LIF_HARDWARE}</Image></Data><Memory Size="{data.nbytes}" MemoryBlockID="B{number}"/>'
            "<Children/></Element>"
        )
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, data.nbytes, 0x2A, 2)
        blocks += f"B{number}".encode("utf-16-le") + np.ascontiguousarray(data).tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{''.join(elements)}</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(header + xml.encode("utf-16-le") + blocks)


def write_czi(path, blocks, xml="", compression=0, stamps=()):
    """``blocks`` are pairs of a uint16 plane and its start along any of X, Y, C, T and M.

    Compression 5 is plain zstd, and 6 has a header and the low bytes first.
    """

    def segment(name, content):
        padded = content + bytes(-len(content) % 32)
        return struct.pack("<16sqq", name, len(padded), len(content)) + padded

    body, entries = b"", []
    for plane, start in blocks:
        sizes = dict(zip("YX", plane.shape, strict=False))
        kind = 4 if plane.ndim == 3 else 1
        entry = struct.pack("<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, compression, 0, 5)
        for letter in "XYCTM":
            size = sizes.get(letter, 1)
            entry += struct.pack("<4siifi", letter.encode(), start.get(letter, 0), size, 0, size)
        data = (plane[..., ::-1] if plane.ndim == 3 else plane).tobytes()
        data = data[::2] + data[1::2] if compression == 6 else data
        data = b"\3\1\1" * (compression == 6) + (zstd_encode(data) if compression else data)
        head = (struct.pack("<iiq", 0, 0, len(data)) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + data)
        entries.append(entry)
    places = [544 + len(body)]
    body += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places.append(544 + len(body))
    text = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>".encode()
    body += segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text)
    places += [0, 0]
    if len(stamps):
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", 544 + len(body), 0, b"CZTIMS", b"TimeStamps")
        data = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        body += segment(b"ZISRAWATTACH", struct.pack("<q8x128s112x", len(data), entry) + data)
        places[-1] = 544 + len(body)
        body += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, *places).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body)
    return path


def write_ims(path, data, sections):
    """As Bitplane's ImarisWriter does: ``data`` is tczyx, and is padded to whole chunks."""

    def describe(group, stated):
        for key, value in stated.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    sizes, chunks = dict(zip("ZYX", data.shape[2:], strict=True)), (2, 8, 8)
    padding = [(0, -length % chunk) for length, chunk in zip(data.shape[2:], chunks, strict=True)]
    with h5py.File(path, "w") as file:
        describe(file, {"ImarisDataSet": "ImarisDataSet", "ImarisVersion": "5.5.0"})
        for t, c in np.ndindex(data.shape[:2]):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}")
            padded = np.pad(data[t, c], padding)
            group.create_dataset("Data", data=padded, chunks=chunks, compression="gzip")
            describe(group, {f"ImageSize{letter}": size for letter, size in sizes.items()})
            describe(group, {"HistogramMin": data.min(), "HistogramMax": data.max()})
        for name, stated in (sections | {"Image": sizes | sections["Image"]}).items():
            describe(file.create_group(f"DataSetInfo/{name}"), stated)
    return path


def write_deltavision(path, data, sequence, order="<", lens=10003):
    """``data`` is uint16 tczyx, with voxels of 0.3 × 0.1 × 0.1 µm, and a stack every 4 s."""
    (times, channels, _, height, width), header = data.shape, bytearray(1024)
    axes = ["TCZ".index(letter) for letter in ("CTZ", "TZC", "TCZ")[sequence]]
    when, which, _ = np.indices(data.shape[:3]).transpose(0, *np.add(axes, 1)).reshape(3, -1)
    records = np.zeros((len(when), 40), f"{order}f4")
    records[:, 9], records[:, 18] = 4 * when, 488 + 73 * which
    fields = {
        0: ("4i", width, height, len(when), 6),
        28: ("3i6f3i", 1, 1, 1, 0.1, 0.1, 0.3, 90, 90, 90, 1, 2, 3),
        92: ("ih", records.nbytes, -16224),
        128: ("2h", 8, 32),
        162: ("h", lens),
        180: ("2h", times, sequence),
        196: ("3h", channels, 525, 632),
    }
    for offset, (layout, *values) in fields.items():
        struct.pack_into(order + layout, header, offset, *values)
    planes = data.transpose(*axes, 3, 4).astype(f"{order}u2")
    path.write_bytes(header + records.tobytes() + planes.tobytes())
    return path


def write_scanimage(path, pages, header, first_frame=1):
    """From 2016 on, the header is in the Software tag of a BigTIFF."""
    is_new = header.startswith("SI.")
    frame = f"frameNumbers = {first_frame}\nframeNumberAcquisition = {first_frame}\n"
    tags = {"software": header, "description": frame} if is_new else {"description": header}
    with tifffile.TiffWriter(path, bigtiff=is_new) as file:
        for page in pages:
            file.write(page, metadata=None, contiguous=False, **tags)
    return path
