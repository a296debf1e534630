"""The 60 components of ISO 6976:2016, by rising molar mass.

The figures are those of the standard as the R package ISO6976.2016 gives them.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

METERING_TEMPERATURES = (0, 15, 15.55, 20)
COMBUSTION_TEMPERATURES = (0, 15, 15.55, 20, 25)

# Name and atoms; 100 000 × the summation factor at each metering temperature, and its standard uncertainty;
# the ideal gross calorific value in J/mol at each combustion temperature, and its standard uncertainty.
_TABLE = """
hydrogen           H2       -1000  -1000  -1000  -1000  2500   286640   286150   286130   285990   285830   20
helium             He       -1000  -1000  -1000  -1000  2500        0        0        0        0        0    0
methane            CH4       4886   4452   4437   4317    50   892920   891510   891460   891050   890580  190
ammonia            H3N      12300  11000  10960  10620   210   384570   383510   383470   383160   382810  180
water              H2O      30930  25620  25460  24190  1500    45064    44431    44408    44222    44013    4
neon               Ne       -1000  -1000  -1000  -1000  2500        0        0        0        0        0    0
acetylene          C2H2      9360   8360   8330   8080   240  1301860  1301370  1301350  1301210  1301050  320
hydrogen_cyanide   CHN      31750  27650  27510  26440   760   671920   671670   671660   671580   671500 1260
carbon_monoxide    CO        2580   2170   2150   2030   100   282800   282910   282910   282950   282980   60
nitrogen           N2        2140   1700   1690   1560   100        0        0        0        0        0    0
ethylene           C2H4      8680   7990   7970   7780   100  1413550  1412120  1412070  1411650  1411180  210
ethane             C2H6      9970   9190   9160   8950   110  1564350  1562140  1562060  1561420  1560690  510
oxygen             O2        3110   2760   2750   2650   100        0        0        0        0        0    0
methanol           CH4O     58060  44640  44230  41170  2330   766600   765090   765030   764590   764090  130
hydrogen_sulfide   H2S      10060   9230   9200   8980   230   562930   562380   562360   562190   562010  230
argon              Ar        3070   2730   2720   2620   100        0        0        0        0        0    0
propadiene         C3H4     14170  13130  13100  12820   250  1945260  1943970  1943920  1943540  1943110  600
propylene          C3H6     13810  12670  12630  12320   160  2061570  2059430  2059350  2058730  2058020  340
carbon_dioxide     CO2       8210   7520   7490   7300   200        0        0        0        0        0    0
propane            C3H8     14650  13440  13400  13080   160  2224030  2221100  2220990  2220130  2219170  510
methanethiol       CH4S     19090  17000  16930  16400  1170  1241640  1240280  1240230  1239840  1239390  320
butadiene_1_2      C4H6     20630  18620  18550  18030  1100  2597150  2595120  2595050  2594460  2593790  400
butadiene_1_3      C4H6     19930  17390  17310  16730   380  2544140  2542110  2542030  2541440  2540770  410
butene_1           C4H8     19640  17760  17700  17210   410  2721570  2718710  2718600  2717760  2716820  390
cis_2_butene       C4H8     20750  18700  18630  18100   450  2714880  2711940  2711830  2710970  2710000  500
trans_2_butene     C4H8     20720  18680  18620  18090   430  2711090  2708260  2708160  2707330  2706400  470
isobutylene        C4H8     19660  17770  17700  17210   370  2704880  2702060  2701960  2701130  2700200  420
n_butane           C4H10    20220  18400  18340  17850   390  2883350  2879760  2879630  2878580  2877400  720
isobutane          C4H10    18850  17220  17170  16730   310  2874210  2870580  2870450  2869390  2868200  720
carbonyl_sulfide   COS      12110  11140  11100  10840   540   548010   548140   548150   548190   548230  240
sulfur_dioxide     O2S      15790  14060  14000  13560   350        0        0        0        0        0    0
pentene_1          C5H10    26220  22970  22870  22080  1020  3381320  3377760  3377630  3376590  3375420  730
cyclopentane       C5H10    24090  22210  22150  21640  1370  3326140  3322190  3322050  3320890  3319590  360
n_pentane          C5H12    25860  23610  23540  22950  1070  3542910  3538600  3538450  3537190  3535770  230
isopentane         C5H12    24580  22510  22440  21890   880  3536010  3531680  3531520  3530250  3528830  230
neopentane         C5H12    22450  20400  20330  19790   600  3521750  3517440  3517280  3516020  3514610  250
carbon_disulfide   CS2      21820  19580  19510  18940   980  1104050  1104320  1104330  1104400  1104490  430
benzene            C6H6     27520  25270  25200  24600  2740  3305120  3302900  3302810  3302160  3301430  270
methylcyclopentane C6H12    28170  26120  26050  25480  2620  3977050  3972460  3972290  3970950  3969440  560
cyclohexane        C6H12    29390  26860  26770  26100  3250  3960680  3956020  3955850  3954490  3952960  320
n_hexane           C6H14    33190  30010  29900  29070  2710  4203240  4198240  4198060  4196600  4194950  320
methylpentane_2    C6H14    31140  28260  28160  27400  2210  4195640  4190620  4190440  4188970  4187320  530
methylpentane_3    C6H14    29970  27620  27540  26900  2340  4198270  4193220  4193040  4191560  4189900  530
dimethylbutane_2_2 C6H14    25300  23500  23440  22950  1730  4185860  4180830  4180650  4179170  4177520  480
dimethylbutane_2_3 C6H14    28360  26320  26250  25690  2070  4193680  4188610  4188430  4186940  4185280  460
toluene            C7H8     37260  33590  33470  32510 10020  3952770  3949830  3949720  3948860  3947890  510
ethylcyclopentane  C7H14    42270  36840  36660  35310 10060  4637200  4631930  4631740  4630200  4628470  710
methylcyclohexane  C7H14    36670  33170  33050  32130  6680  4609330  4604080  4603890  4602360  4600640  710
n_heptane          C7H16    40760  36680  36540  35470 10010  4862880  4857180  4856980  4855310  4853430  670
ethylbenzene       C8H10    41290  37970  37850  36940 10020  4613160  4609540  4609400  4608340  4607150  660
o_xylene           C8H10    48520  44110  43960  42770 10040  4602180  4598640  4598520  4597480  4596310  760
ethylcyclohexane   C8H16    52750  45470  45240  43450 10060  5272760  5266900  5266690  5264970  5263050  950
n_octane           C8H18    48450  43460  43290  41980 10020  5522410  5516010  5515780  5513900  5511800  760
n_nonane           C9H20    56170  50300  50100  48560 10060  6182920  6175820  6175560  6173480  6171150  810
n_decane           C10H22   67130  59910  59670  57780 10060  6842690  6834900  6834620  6832330  6829770  870
n_undecane         C11H24   72280  64020  63740  61590 10060  7502220  7493730  7493420  7490930  7488140 1540
n_dodecane         C12H26   85670  76150  75830  73350 10060  8162430  8153240  8152910  8150210  8147190 1130
n_tridecane        C13H28   91290  80610  80260  77480 10060  8821880  8811990  8811630  8808730  8805480 1210
n_tetradecane      C14H30  101350  89400  89000  85890 10060  9481710  9471120  9470730  9467630  9464150 1320
n_pentadecane      C15H32  111760  98490  98040  94590 10060 10141650 10130230 10129820 10126520 10122820 1440
"""


class Tabulated(NamedTuple):
    """A constant at each reference temperature in °C, and its standard uncertainty."""

    by_temperature: Mapping[float, float]
    uncertainty: float


class Substance(NamedTuple):
    """The constants of one component."""

    atoms: Mapping[str, int]
    summation_factor: Tabulated
    # kJ/mol
    gross_cv: Tabulated


def _substance(atoms: str, *figures: str) -> Substance:
    factors, heats = [int(f) / 1e5 for f in figures[:5]], [int(f) / 1e3 for f in figures[5:]]
    return Substance(
        {element: int(count or 1) for element, count in re.findall(r"([A-Z][a-z]?)(\d*)", atoms)},
        Tabulated(dict(zip(METERING_TEMPERATURES, factors[:-1], strict=True)), factors[-1]),
        Tabulated(dict(zip(COMBUSTION_TEMPERATURES, heats[:-1], strict=True)), heats[-1]),
    )


COMPONENTS = {name: _substance(*rest) for name, *rest in map(str.split, _TABLE.strip().splitlines())}
