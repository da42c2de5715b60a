"""Sizes past which a request is refused before anything is allocated."""

MAX_FRAMES = 100_000_000
MAX_SUBCARRIERS = 16_384
MAX_SYMBOLS = 4_096
MAX_RES = 2**20
MAX_STATIONS = 128  # transmitters, and receivers
MAX_ELEMENTS = 1024  # of one array
MAX_FRAME_SAMPLES = 2**24  # at one receiver: elements x REs
MAX_USERS = 64
MAX_TARGETS = 16
MAX_PLAN_ENTRIES = 2**25  # transmitters x users x REs
MAX_FFT_POINTS = 65_536
MAX_PEAKS = 32
MAX_SEARCH_ENTRIES = 2**25  # links x delay-Doppler cells
MAX_BEAM_ENTRIES = 2**29  # links x delay-Doppler cells x elements, at 2 bytes or more each
MAX_SNR_DB = 200  # of any one path or sample; the delay-Doppler maps overflow not far above
MAX_WARMUP_FRAMES = 50
MAX_SWEEP_POINTS = 10_000
MAX_POINT_FRAMES = 1_000_000  # in one point of a study
