"""How the tests build C under AddressSanitizer and UBSan."""

import os

# A trap compiles in two thirds of the time that a report does. AddressSanitizer then says where it was; to be told what
# was undefined, put -fno-sanitize-recover=all in its place.
SANITISERS = ["-fsanitize=address,undefined", "-fsanitize-undefined-trap-on-error"]
os.environ.setdefault("ASAN_OPTIONS", "handle_sigill=1:handle_sigtrap=1")
