"""A made-up PSS/E case, in any version: units at buses 1 and 2, and a load at bus 3 behind a transformer."""

from pathlib import Path

ROUND = "8 0.03 0.4 0.05 {h} 0 1.8 1.7 0.3 0.55 0.25 0.2 0.05 0.3"
SEXS = "0.1 10 100 0.05 -4 5"
TGOV1 = "0.05 0.5 1 0 2 7 0"
FIRST = f"1 'GENROU' 1 {ROUND.format(h=4)} /\n1 'SEXS' 1 {SEXS} /\n1 'TGOV1' 1 {TGOV1} /\n"
SECOND = f"2 'GENROU' 'G' {ROUND.format(h=6)} /\n"
TRANSFORMER = "2,3,0,'1',1,1,1,0,0,2,'T',1\n0.002,0.05,100\n1.025,0,0\n1.0,0"


def raw(version: int = 33, base_mva: float = 100, **more: str) -> str:
    """The units are of 600 and 200 MVA, and the load is 300 MW. `more` replaces sections."""
    old, new = version == 30, version >= 34
    scale, nreg = base_mva / 100, "0," if version >= 35 else ""
    buses = [(1, "NORTH, 1/A", 230, 3, 1.02), (2, "SOUTH", 230, 2, 1.01), (3, "TOWN", 115, 1, 1.0)]
    shunt = (lambda n: f"0,{20 * (n == 3)},") if old else (lambda n: "")
    ratings = "'L'," + "0," * 12 if new else "0,0,0,"
    switched = {30: "1,1.1,0.9,0,100,'',", 31: "1,1.1,0.9,0,100,'',", 35: "'1',1,0,1,1.1,0.9,0,0,100,'',"}
    switched[36] = switched[35]
    sections = {
        "bus": "\n".join(
            f"{n},'{name}',{kv},{kind},{shunt(n)}1,1,{'' if old else '1,'}{pu},0" for n, name, kv, kind, pu in buses
        ),
        "load": "3,'01',1,1,1,250,40,50,0,0,0,1\n3,'B ',0,1,1,10,0,0,0,0,0,1",
        "shunt": "3,'1',1,0,20",
        "generator": f"1,'1',200,0,300,-300,1.02,0,{nreg}600,0,0.25,0,0,1,1,100,600,0\n"
        f"2,'G',100,0,100,-100,1.01,0,{nreg}200,0,0.25,0,0,1,1,100,200,0",
        "branch": f"1,-2,'1',{0.002 * scale},{0.02 * scale},{0.04 / scale},{ratings}0,0,0,0,1",
        "transformer": TRANSFORMER.replace("0.002,0.05", f"{0.002 * scale},{0.05 * scale}"),
        "area": "1,0,0,10,'ALL'",
        "switched": f"3,{switched.get(version, '1,0,1,1.1,0.9,0,100,,')}15",
    } | more
    order = "bus load shunt generator branch transformer area dc vsc correction mtdc lines zone transfer owner facts"
    order = order.replace(" shunt", "").replace("vsc", "vsc switched") if old else f"{order} switched"
    order = f"settings {order.replace('branch', 'branch switch')}" if new else order
    order = order.replace("generator", "droop generator ratings") if version == 36 else order
    body = "".join(f"{sections.get(name, '')}\n0 / end of {name}\n" for name in order.split())
    header = f"0,{base_mva}" if old else f"0,{base_mva},{version},0,0,60.0"
    return f"{'@!IC,SBASE' + chr(10) if new else ''}{header} / a comment\nmade up\n\n{body}Q\n"


def write(folder: Path, dyr: str | None = None, text: str | None = None) -> tuple[Path, Path]:
    """`dyr` gives the records of the second unit."""
    (folder / "made.raw").write_text(text or raw())
    (folder / "made.dyr").write_text(FIRST + (SECOND if dyr is None else dyr))
    return folder / "made.raw", folder / "made.dyr"
