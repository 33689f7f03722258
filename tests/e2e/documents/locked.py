"""Prints a one-page PDF under the standard 40-bit RC4 encryption. Usage: locked.py PASSWORD TEXT"""

import sys
from hashlib import md5

PADDING = bytes.fromhex("28bf4e5e4e758a4164004e56fffa01082e2e00b6d0683e802f0ca9fe6453697a")


def rc4(key: bytes, data: bytes) -> bytes:
    box, j = list(range(256)), 0
    for i in range(256):
        j = (j + box[i] + key[i % len(key)]) % 256
        box[i], box[j] = box[j], box[i]
    out, j = bytearray(), 0
    for count, byte in enumerate(data, 1):
        i = count % 256
        j = (j + box[i]) % 256
        box[i], box[j] = box[j], box[i]
        out.append(byte ^ box[(box[i] + box[j]) % 256])
    return bytes(out)


def locked(password: str, text: str) -> bytes:
    padded = (password.encode() + PADDING)[:32]
    owner = rc4(md5(b"owner".ljust(32)).digest()[:5], padded)
    key = md5(padded + owner + (-4).to_bytes(4, "little", signed=True) + b"id").digest()[:5]
    drawing = f"BT /F 12 Tf 72 600 Td ({text}) Tj ET".encode()
    content = rc4(md5(key + b"\x04\0\0\0\0").digest()[:10], drawing)
    font = b"/Resources << /Font << /F << /Subtype /Type1 /BaseFont /Helvetica >> >> >>"
    checks = f"/O <{owner.hex()}> /U <{rc4(key, PADDING).hex()}>".encode()
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R >>",
        b"<< /Type /Pages /Count 1 /Kids [3 0 R] >>",
        b"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 612 792] /Contents 4 0 R %b >>" % font,
        b"<< /Length %d >>\nstream\n%b\nendstream" % (len(content), content),
        b"<< /Filter /Standard /V 1 /R 2 /P -4 %b >>" % checks,
    ]
    file, index = b"%PDF-1.4\n", b"xref\n0 6\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        index += b"%010d 00000 n \n" % len(file)
        file += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    trailer = b"trailer\n<< /Size 6 /Root 1 0 R /Encrypt 5 0 R /ID [(id) (id)] >>\n"
    return file + index + trailer + b"startxref\n%d\n%%%%EOF\n" % len(file)


if __name__ == "__main__":
    sys.stdout.buffer.write(locked(sys.argv[1], sys.argv[2]))
