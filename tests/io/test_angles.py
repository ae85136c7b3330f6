"""Lists of angles, as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_hubertv.io.ct.angles import read_angles


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "-10\n0\n22.5\n90\n",
        "# by the stage\r\nAngle (°)\r\n-10°\r\n0°\r\n\r\n22.5° # repeated\r\n9e1°",
        "[-10, 0, 22.5, 90]",
        "-10; 0; 22,5; 90",
        "-10,0\n0,0\n22,5\n90,0",
        "theta\n-10\n0\n22,5\n90",
        "1 -10\n2 0\n3 22.5\n4 90",
        '"file no","angle","dose"\n7,-10,1\n8,0,1\n9,22.5,1\n10,90,1',
        "time;Winkel (deg)\n0,5;-10\n1,5;0\n2;22,5\n3;90",
        "angle (rad)\n" + "\n".join(map(str, np.radians([-10, 0, 22.5, 90]))),
    ],
)
def test_angles_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(read_angles(tmp_path / "angles.txt"), [-10, 0, 22.5, 90])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("0\n1\n1O\n", "line 3 has '1O'"),
        ("0,0\n1,2\n2,4", "one number or two"),
        ("5 6\n7 8", "2 columns"),
        ("0\n1 2\n", "different counts"),
    ],
)
def test_doubtful_angles_are_refused(tmp_path, text, message):
    (tmp_path / "angles.txt").write_text(text)
    with pytest.raises(ValueError, match=rf"angles\.txt.*{message}"):
        read_angles(tmp_path / "angles.txt")


@given(
    st.lists(st.floats(-720, 720), min_size=2, max_size=20),
    st.sampled_from(["\n", "\r\n", ",", ", ", ";", "\t", " "]),
)
def test_written_angles_are_read_back(tmp_path_factory, angles, separator):
    path = tmp_path_factory.getbasetemp() / "angles.txt"
    path.write_text(separator.join(f"{angle:.17e}" for angle in angles))
    assert read_angles(path).tolist() == angles


def test_other_columns_may_hold_text_but_the_angles_must_be_there(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        'Scan 7\nfile;angle;note\na.tif;0;\nb.tif;22,5;"x;y"\n'
    )
    assert read_angles(path).tolist() == [0, 22.5]
    path.write_text("view,angle\n0,\n1,\n")
    with pytest.raises(ValueError, match="column 'angle' is empty"):
        read_angles(path)
