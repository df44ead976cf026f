"""The soak's origin. Each body can be made again from its path, variant and version, and the site
remembers when it last vouched for each."""
import functools
import random
import threading
import time
import zlib

HOST = "site.test"
LANGUAGES = ["de", "fr", "ja"]
SECTIONS = 6
TAGS = 7

NOISE = random.Random(0).randbytes(1 << 20)

# On both sides of each size at which an edge keeps a body in another way.
SIZES = [0, 300, 300, 1900, 2100, 9000, 9000, 30_000, 65_000, 66_000, 150_000, 450_000]


class Page:
    def __init__(self, number):
        self.section = f"/{number % SECTIONS}/"
        self.path = f"{self.section}{number}"
        self.tag = f"tag-{number % TAGS}"
        self.varies = number % 5 == 1
        self.is_private = number % 29 == 4
        self.cache_control = "private" if self.is_private else [None, "max-age=600"][number % 2]
        self.version = 1
        self.vouched_at = {}

    def variant(self, headers):
        if self.is_private:
            return headers["Cookie"]
        return headers["Accept-Language"] if self.varies else "any"

    def body(self, variant, version):
        label = f"{self.path} {variant} {version}\n".encode()
        shape = zlib.crc32(label)
        start = shape % (len(NOISE) - max(SIZES))
        size = SIZES[zlib.crc32(f"{self.path} {version // 4}".encode()) % len(SIZES)]
        return label + NOISE[start:start + size]


class Site:
    """`mood` is None, or the name of the method that spoils half of the answers."""

    def __init__(self, origin, seed, count=400):
        self.pages = [Page(number) for number in range(count)]
        self.random = random.Random(seed)
        self.lock = threading.Lock()
        self.mood = None
        self.requests = 0
        for page in self.pages:
            origin.handle(page.path, functools.partial(self.answer, origin, page))

    def pick(self, chance):
        """A few pages are busy, and most are not."""
        return self.pages[int(len(self.pages) ** chance.random()) - 1]

    def change(self, pages):
        with self.lock:
            for page in pages:
                page.version += 1

    def answer(self, origin, page, exchange):
        origin.log.clear()
        variant = page.variant(exchange.headers)
        with self.lock:
            self.requests += 1
            version = page.version
            spoil = getattr(self, self.mood) if self.mood and self.random.random() < 0.5 else None
            page.vouched_at[variant, version] = time.monotonic()
        headers = {"etag": f'"{zlib.crc32(variant.encode())}-{version}"', "x_version": version,
                   "surrogate_key": f"{page.tag} all", "cache_control": page.cache_control,
                   "vary": "Accept-Language" if page.varies else None}
        body, chunked = page.body(variant, version), (version + len(page.path)) % 3 == 0
        if spoil:
            return spoil(exchange, body, chunked, headers)
        exchange.respond(body, chunked=chunked, **headers)

    def dribble(self, exchange, body, chunked, headers, pieces):
        """Sends so many quarters of the body."""
        framing = {"transfer_encoding": "chunked"} if chunked else {"content_length": len(body)}
        exchange.head(200, content_type="text/html", **framing, **headers)
        for piece in range(pieces):
            time.sleep(self.random.random() * 0.15)
            part = body[len(body) * piece // 4:len(body) * (piece + 1) // 4]
            (exchange.chunk if chunked else exchange.write)(part)

    def slow(self, exchange, body, chunked, headers):
        time.sleep(self.random.random() * 0.4)
        self.dribble(exchange, body, chunked, headers, 4)
        if chunked:
            exchange.chunk("")

    def cut(self, exchange, body, chunked, headers):
        self.dribble(exchange, body, chunked, headers, self.random.randrange(4))
        exchange.hang_up()

    def wrong(self, exchange, _, __, headers):
        way = self.random.randrange(4)
        if way == 0:
            exchange.respond("out of order", self.random.choice([500, 503]), etag=headers["etag"])
        elif way == 1:
            exchange.head(200, x_padding="x" * 100_000, **headers)
        elif way == 2:
            exchange.head(200, transfer_encoding="chunked", **headers)
            exchange.write("no chunk\r\n")
        exchange.hang_up()
