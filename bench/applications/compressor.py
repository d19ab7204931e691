"""Compresses text by LZ77 with hash chains and lazy matching, and then by canonical Huffman codes.

It follows gzip as SPEC CPU2000 has it, with a simpler format: one code for literals, lengths and
distances, which is not stored. The text is generated. The check decodes each block and compares
CRCs. Arguments: blocks, and their size.
"""
# ARGS: 1 600
# BENCH: 100 32768
# SHORT: 10 32768

from bril import alloc, free
from lib.generators import Random

END, FIRST_DISTANCE, SYMBOLS = 256, 300, 320  # A match of length n is the symbol END + n.
LONGEST_MATCH, LONGEST_CODE, HASHES, WORDS, WORD_ROOM = 34, 24, 4096, 600, 12

random = Random(1)
heads: list[int] = alloc(HASHES)
frequencies: list[int] = alloc(SYMBOLS)
code_lengths: list[int] = alloc(SYMBOLS)
codes: list[int] = alloc(SYMBOLS)
ranked: list[int] = alloc(SYMBOLS)  # The symbols, in the order of their codes.
codes_of_length: list[int] = alloc(LONGEST_CODE)
text: list[int]
previous: list[int]
tokens: list[int]
packed: list[int]
token_count = match_start = byte_count = pending = pending_bits = 0


def make_text(words: list[int]) -> None:
    n = 0
    while n < len(text):
        word = random.below(random.below(random.below(WORDS) + 1) + 1) * WORD_ROOM
        for i in range(min(words[word], len(text) - n)):
            text[n] = words[word + 1 + i]
            n += 1
        if n < len(text):
            text[n] = 10 if random.below(12) == 0 else 32
            n += 1


def hash_at(at: int) -> int:
    return (text[at] << 8 ^ text[at + 1] << 4 ^ text[at + 2]) % HASHES


def remember(at: int) -> None:
    if at + 2 < len(text):
        slot = hash_at(at)
        previous[at], heads[slot] = heads[slot], at


def longest_match(at: int) -> int:
    global match_start
    limit = min(len(text) - at - 1, LONGEST_MATCH)
    if limit < 2:
        return 0
    best, candidate = 2, heads[hash_at(at)]
    for _ in range(12):
        if candidate < 0:
            break
        if text[candidate + best] == text[at + best]:
            n = 0
            while n < limit and text[candidate + n] == text[at + n]:
                n += 1
            if n > best:
                best, match_start = n, candidate
        candidate = previous[candidate]
    return best


def top_bit(value: int) -> int:
    bit = 0
    while value > 1:
        value >>= 1
        bit += 1
    return bit


def add_token(symbol: int, distance: int) -> None:
    global token_count
    tokens[token_count] = symbol | distance << 9
    token_count += 1
    frequencies[symbol] += 1
    if distance > 0:
        frequencies[FIRST_DISTANCE + top_bit(distance)] += 1


def find_tokens() -> None:
    global token_count
    for i in range(HASHES):
        heads[i] = -1
    for i in range(SYMBOLS):
        frequencies[i] = 0
    token_count = at = 0
    while at < len(text):
        n = longest_match(at)
        distance = at - match_start
        remember(at)
        if n < 3 or n < 8 and longest_match(at + 1) > n:
            add_token(text[at], 0)
            at += 1
        else:
            add_token(END + n, distance)
            for i in range(1, n):
                remember(at + i)
            at += n
    add_token(END, 0)


def sink(heap: list[int], weight: list[int], n: int, i: int) -> None:
    while 2 * i + 1 < n:
        child = 2 * i + 1
        if child + 1 < n and weight[heap[child + 1]] < weight[heap[child]]:
            child += 1
        if weight[heap[i]] <= weight[heap[child]]:
            return
        heap[i], heap[child] = heap[child], heap[i]
        i = child


def find_code_lengths() -> None:
    weight: list[int] = alloc(2 * SYMBOLS)
    heap: list[int] = alloc(SYMBOLS)
    parent = [-1] * (2 * SYMBOLS)
    n = 0
    for symbol in range(SYMBOLS):
        weight[symbol] = frequencies[symbol]
        if weight[symbol] > 0:
            heap[n] = symbol
            n += 1
    for i in range(n // 2, -1, -1):
        sink(heap, weight, n, i)
    for node in range(SYMBOLS, SYMBOLS + n - 1):
        lightest = heap[0]
        n -= 1
        heap[0] = heap[n]
        sink(heap, weight, n, 0)
        weight[node] = weight[lightest] + weight[heap[0]]
        parent[lightest] = parent[heap[0]] = heap[0] = node
        sink(heap, weight, n, 0)
    for symbol in range(SYMBOLS):
        depth, node = 0, symbol
        while parent[node] >= 0:
            depth, node = depth + 1, parent[node]
        code_lengths[symbol] = depth
    free(weight)
    free(heap)
    free(parent)


def assign_codes() -> None:
    code = n = 0
    for length in range(1, LONGEST_CODE):
        codes_of_length[length] = 0
        for symbol in range(SYMBOLS):
            if code_lengths[symbol] == length:
                codes[symbol], ranked[n] = code, symbol
                code, n = code + 1, n + 1
                codes_of_length[length] += 1
        code <<= 1


def put_bits(value: int, count: int) -> None:
    global pending, pending_bits, byte_count
    pending = (pending & 255) << count | value
    pending_bits += count
    while pending_bits >= 8:
        pending_bits -= 8
        packed[byte_count] = pending >> pending_bits & 255
        byte_count += 1


def put_symbol(symbol: int) -> None:
    put_bits(codes[symbol], code_lengths[symbol])


def encode() -> None:
    global byte_count, pending_bits
    byte_count = pending_bits = 0
    for i in range(token_count):
        put_symbol(tokens[i] & 511)
        distance = tokens[i] >> 9
        if distance > 0:
            bit = top_bit(distance)
            put_symbol(FIRST_DISTANCE + bit)
            put_bits(distance - (1 << bit), bit)
    put_bits(0, 16)


def get_bits(count: int) -> int:
    global pending, pending_bits, byte_count
    while pending_bits < count:
        pending = (pending & 0xFFFFFF) << 8 | packed[byte_count]
        byte_count += 1
        pending_bits += 8
    pending_bits -= count
    return pending >> pending_bits & (1 << count) - 1


def get_symbol() -> int:
    code = first = rank = 0
    for length in range(1, LONGEST_CODE):
        code |= get_bits(1)
        if code - first < codes_of_length[length]:
            return ranked[rank + code - first]
        rank += codes_of_length[length]
        first = first + codes_of_length[length] << 1
        code <<= 1
    return END


def decode(out: list[int]) -> int:
    global byte_count, pending_bits
    byte_count = pending_bits = n = 0
    while True:
        symbol = get_symbol()
        if symbol == END:
            return n
        if symbol < END:
            out[n] = symbol
            n += 1
        else:
            bit = get_symbol() - FIRST_DISTANCE
            distance = (1 << bit) + get_bits(bit)
            for _ in range(symbol - END):
                out[n] = out[n - distance]
                n += 1


def crc(data: list[int], table: list[int]) -> int:
    value = 0xFFFFFFFF
    for byte in data:
        value = table[(value ^ byte) & 255] ^ value >> 8
    return value


def main(blocks: int, size: int) -> None:
    global text, previous, tokens, packed
    text, previous, tokens, packed = alloc(size), alloc(size), alloc(size + 1), alloc(2 * size + 8)
    decoded: list[int] = alloc(size)
    table, words = [0] * 256, [0] * (WORDS * WORD_ROOM)
    for byte in range(256):
        table[byte] = byte
        for _ in range(8):
            table[byte] = table[byte] >> 1 ^ (0xEDB88320 if table[byte] & 1 else 0)
    for word in range(0, len(words), WORD_ROOM):
        words[word] = 2 + random.below(9)
        for i in range(words[word]):
            words[word + 1 + i] = 97 + random.below(random.below(26) + 1)
    total = 0
    for _ in range(blocks):
        make_text(words)
        find_tokens()
        find_code_lengths()
        assign_codes()
        encode()
        total += byte_count
        assert decode(decoded) == size and crc(decoded, table) == crc(text, table)
    print(total)
    lists = [heads, frequencies, code_lengths, codes, ranked, codes_of_length, text, previous,
             tokens, packed, decoded, table, words]
    for each in lists:
        free(each)
    free(lists)
    free(random)
