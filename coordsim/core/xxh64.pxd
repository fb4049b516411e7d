"""XXH64, by Yann Collet's specification, and the seeds that are made with it."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy


cdef extern from *:
    """
    #if PY_BIG_ENDIAN
    #error "coordsim needs a little-endian processor"
    #endif
    """
    const uint64_t FIRST_SEED "42ULL"
    const uint64_t PRIME_1 "0x9E3779B185EBCA87ULL"
    const uint64_t PRIME_2 "0xC2B2AE3D27D4EB4FULL"
    const uint64_t PRIME_3 "0x165667B19E3779F9ULL"
    const uint64_t PRIME_4 "0x85EBCA77C2B2AE63ULL"
    const uint64_t PRIME_5 "0x27D4EB2F165667C5ULL"


cdef inline uint64_t rotate(uint64_t x, int bits) noexcept nogil:
    return (x << bits) | (x >> (64 - bits))


cdef inline uint64_t load(const uint8_t* data) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, data, 8)
    return word


cdef inline uint64_t mix(uint64_t lane, uint64_t word) noexcept nogil:
    return rotate(lane + word * PRIME_2, 31) * PRIME_1


cdef inline uint64_t absorb(uint64_t h, uint64_t word) noexcept nogil:
    return rotate(h ^ mix(0, word), 27) * PRIME_1 + PRIME_4


cdef inline uint64_t avalanche(uint64_t h) noexcept nogil:
    h = (h ^ (h >> 33)) * PRIME_2
    h = (h ^ (h >> 29)) * PRIME_3
    return h ^ (h >> 32)


cdef inline uint64_t hash_word(uint64_t word, uint64_t seed) noexcept nogil:
    return avalanche(absorb(seed + PRIME_5 + 8, word))


cdef inline uint64_t hash_stripes(const uint8_t* data, size_t count, uint64_t seed) noexcept nogil:
    cdef uint64_t[4] lanes = [seed + PRIME_1 + PRIME_2, seed + PRIME_2, seed, seed - PRIME_1]
    cdef size_t stripe, lane
    for stripe in range(count):
        for lane in range(4):
            lanes[lane] = mix(lanes[lane], load(data + 32 * stripe + 8 * lane))
    seed = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) + rotate(lanes[3], 18)
    for lane in range(4):
        seed = (seed ^ mix(0, lanes[lane])) * PRIME_1 + PRIME_4
    return seed


cdef inline uint64_t absorb_bytes(const uint8_t* data, size_t length, uint64_t seed) noexcept nogil:
    """XXH64 but for the avalanche, which vectorises in a loop of its own."""
    cdef uint64_t h = seed + PRIME_5
    cdef uint32_t half
    cdef size_t byte
    if length >= 32:
        h = hash_stripes(data, length // 32, seed)
        data += length - length % 32
    h += length
    if length & 16:
        h = absorb(absorb(h, load(data)), load(data + 8))
        data += 16
    if length & 8:
        h = absorb(h, load(data))
        data += 8
    if length & 4:
        memcpy(&half, data, 4)
        h = rotate(h ^ (half * PRIME_1), 23) * PRIME_2 + PRIME_3
        data += 4
    for byte in range(length & 3):
        h = rotate(h ^ (data[byte] * PRIME_5), 11) * PRIME_1
    return h


cdef inline double uniform_from(uint64_t bits) noexcept nogil:
    """((bits >> 12) + 0.5) / 2^52, exactly, without a conversion that few processors vectorise."""
    cdef double above_one
    bits = (bits >> 12) | 0x3FF0000000000000ULL
    memcpy(&above_one, &bits, 8)
    return above_one - (1 - 0.5**53)


cdef inline double seed_of(uint64_t key_hash, uint64_t salt) noexcept nogil:
    return uniform_from(hash_word(salt, key_hash))
