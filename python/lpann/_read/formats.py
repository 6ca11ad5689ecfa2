"""Recognising a file's format, and refusing by name those that lpann does not read."""

import re
import zipfile
from pathlib import Path

START_BYTES = 512
TEXT = ""
# Their bytes may begin in any way, so only the suffix tells.
UNMARKED = (".fvecs", ".ivecs", ".bvecs", ".fbin", ".f16bin", ".ibin", ".u8bin", ".i8bin")
SYNONYMS = {".h5": ".hdf5", ".pq": ".parquet", ".xlsm": ".xlsx"}
MARKED = {
    ".npy": rb"\x93NUMPY",
    ".hdf5": rb"\x89HDF\r\n",
    ".parquet": rb"PAR1[\x00-\x1f]",
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    ".xz": rb"\xfd7zXZ\0",
    ".zip": rb"PK(\x03\x04|\x05\x06)",
}


def loading(tool: str) -> str:
    return f"load it with {tool} and save the rows with numpy.save"


UNPACK = "unpack it first"
EXPORT = "save it as .xlsx or .csv"
# How each begins, its name, and the next step.
FOREIGN_BINARY = [
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (rb"Rar!\x1a", "a RAR archive", UNPACK),
    (rb".{257}ustar[ \0]", "a tar archive", UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", EXPORT),
    (rb"PK.{28}mimetypeapplication/vnd.oasis", "an OpenDocument file", EXPORT),
    (rb"PK.{28}[^\0]*?/data\.pkl", "a PyTorch file", loading("torch.load")),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", loading("pandas.read_feather")),
    (rb"\xff{4}..\0\0\x10\0\0\0", "an Arrow stream", loading("pyarrow.ipc.open_stream")),
    (rb"ORC[\0-\x08\x0b\x0c\x0e-\x1f]|ORC\n.*\0", "an ORC file", loading("pandas.read_orc")),
    (rb"Obj\x01", "an Avro file", loading("fastavro")),
    (rb"\x80[\x02-\x05]", "a pickle, which lpann never loads", loading("pickle, if you trust it,")),
    (rb"....\0\0\0\0\{ *\"", "a safetensors file", loading("safetensors.numpy.load_file")),
    (rb"MATLAB 5\.0 MAT", "a MATLAB file", loading("scipy.io.loadmat")),
    (rb"MATLAB 7\.3 MAT", "a MATLAB 7.3 file", loading("h5py, transpose it,")),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", loading("xarray")),
    (rb"SIMPLE  = +T", "a FITS file", loading("astropy.io.fits")),
    (rb"SQLite format 3\0", "an SQLite database", loading("pandas.read_sql")),
    (rb"(RD[AX][23]\n)?X\n\0\0\0", "an R data file", loading("pyreadr")),
    (rb"<stata_dta>|[nq-s][\x01\x02]\x01\0", "a Stata file", loading("pandas.read_stata")),
    (rb"\$FL[23]@", "an SPSS file", loading("pandas.read_spss")),
    (rb"\0\0[\x08-\x0e][\x01-\x04]\0", "an IDX file, as MNIST's are", loading("idx2numpy")),
    (rb"\d+ \d+\n[^ \n]+ .*[\0-\x08]", "word2vec's binary format", loading("gensim")),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "an image", loading("Pillow")),
    (rb"RIFF....WAVE", "a WAV sound", loading("scipy.io.wavfile.read")),
    (rb"\x89LPANN", "an index, and not data", "name a file of rows in its place"),
    (rb"%PDF-", "a PDF document", "copy its table into a .csv file"),
    (rb"ply\r?\nformat binary", "a PLY point cloud", loading("plyfile")),
    (rb"(#[^\n]*\n)*VERSION [.\d]+\r?\nFIELDS ", "a PCD point cloud", loading("Open3D")),
    (rb"# vtk DataFile", "a VTK file", loading("meshio")),
    (rb"P[2356]\s+(#[^\n]*+\s++)*+\d+ \d+\s+(255|65535)\s", "a Netpbm image", loading("Pillow")),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
]
NUMBER = r"[-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?"
REMARKS = r"\s*+([#%].*\s*+)*+"
FOREIGN_TEXT = [
    (r"%%MatrixMarket", "a MatrixMarket file", loading("scipy.io.mmread")),
    (rf"{REMARKS}@problemname\s", "a .ts file of time series", loading("aeon or sktime")),
    (rf"{REMARKS}@relation\s", "an ARFF file", loading("scipy.io.arff.loadarff")),
    (
        rf"\[+ *{NUMBER}( +{NUMBER})+ *[\]\n]|array\(\[",
        "a printed array",
        "save it with numpy.save",
    ),
    (rf'\s*(\{{\s*"|\[\s*([\[{{"]|{NUMBER}\s*(,|\]\s*(\n|$))))', "JSON", loading("json")),
    (r"\s*<(\?xml|!doctype|html|table)\b", "XML or HTML", loading("pandas.read_xml or read_html")),
    (rf"{REMARKS}C?OFF\s+\d+ \d+ \d+\n", "an OFF mesh", loading("meshio")),
    (rf"(.*+\n)*?(v( +{NUMBER}){{3}} *\n){{3}}", "an OBJ mesh", loading("meshio")),
    (r"ply\nformat ", "a PLY mesh", loading("plyfile")),
    (r"ncols +\d+\s+nrows ", "an Esri grid", loading("rasterio")),
    (r"(#.*\n)*# type: sparse", "an Octave sparse matrix", "save it in full, with csvwrite"),
]
# Formats with no heading, known by a row. A time of day also has a colon.
FOREIGN_ROWS = [
    (
        rf"{NUMBER}([,:]({NUMBER}|\?))*,({NUMBER}|\?):[^,:]+",
        "a .ts file of time series",
        loading("aeon or sktime"),
    ),
    (
        rf"[-+.,\d]+( qid:\d+)?( +\d+:{NUMBER})+( *#.*)?",
        "a LIBSVM file",
        loading("sklearn.datasets.load_svmlight_file"),
    ),
]
ENDS_IN_A_TIME = re.compile(r"[^:]*[, ]\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AP]M)?")


def foreign(name: str, step: str) -> ValueError:
    return ValueError(f"it is {name}; {step}")


def identify(file: Path, suffix: str) -> str:
    """The usual suffix of the file's format, by its own suffix or else by how it begins."""
    suffix = SYNONYMS.get(suffix.lower(), suffix.lower())
    if file.is_dir():
        return ".parquet"
    if suffix in (*UNMARKED, ".hdf5"):
        return suffix
    with file.open("rb") as stream:
        start = stream.read(START_BYTES)
    for pattern, name, step in FOREIGN_BINARY:
        if re.match(pattern, start, re.DOTALL):
            raise foreign(name, step)
    found = next((each for each, mark in MARKED.items() if re.match(mark, start)), TEXT)
    if found in (TEXT, ".zip") and suffix in (".npy", ".npz", ".parquet", ".xlsx"):
        return suffix
    return _zip_format(file) if found == ".zip" and suffix != ".zip" else found


def _zip_format(file: Path) -> str:
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, RuntimeError):
        return ".zip"
    if "xl/workbook.xml" in names:
        return ".xlsx"
    if "[Content_Types].xml" in names:
        raise foreign("an Office document other than an .xlsx workbook", EXPORT)
    return ".npz" if names and all(name.endswith(".npy") for name in names) else ".zip"


def refuse_foreign_text(sample: str, *, is_delimiter_stated: bool) -> None:
    for pattern, name, step in FOREIGN_TEXT:
        if re.match(pattern, sample, re.IGNORECASE):
            raise foreign(name, step)
    row = sample.rstrip().rpartition("\n")[2]
    if ":" in row and not is_delimiter_stated and not ENDS_IN_A_TIME.fullmatch(row):
        for pattern, name, step in FOREIGN_ROWS:
            if re.fullmatch(pattern, row, re.IGNORECASE):
                raise foreign(name, step)
