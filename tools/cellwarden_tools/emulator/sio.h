/* The divider and the spin locks, as in rp2040py's `sio.py`. MicroPython uses them in each look-up of a name. */

#include <stdbool.h>
#include <stdint.h>

#define DIVIDER_START 0xD0000060u
#define SPIN_LOCKS_START 0xD0000100u

enum { DIVIDEND, DIVISOR, QUOTIENT, REMAINDER, DIVIDER_STATUS, SPIN_LOCKS, SIO_WORDS };
enum { READY = 1, DIRTY = 2 };
enum { UNSIGNED_DIVIDEND = 0, UNSIGNED_DIVISOR = 4, SIGNED_DIVIDEND = 8, SIGNED_DIVISOR = 12 };
enum { QUOTIENT_OFFSET = 16, REMAINDER_OFFSET = 20, STATUS_OFFSET = 24 };

static inline bool is_divider_or_spin_lock(uint32_t address) {
    return !(address & 3) && (address - DIVIDER_START <= STATUS_OFFSET || address - SPIN_LOCKS_START < 128);
}

static inline uint32_t spin_lock_bit(uint32_t address) {
    return 1u << (address - SPIN_LOCKS_START) / 4;
}

static inline uint32_t read_sio(uint32_t *sio, uint32_t address) {
    if (address >= SPIN_LOCKS_START) {
        uint32_t won = spin_lock_bit(address) & ~sio[SPIN_LOCKS];
        sio[SPIN_LOCKS] |= won;
        return won;
    }
    switch (address - DIVIDER_START) {
    case QUOTIENT_OFFSET: sio[DIVIDER_STATUS] &= ~DIRTY; return sio[QUOTIENT];
    case REMAINDER_OFFSET: return sio[REMAINDER];
    case STATUS_OFFSET: return sio[DIVIDER_STATUS];
    case UNSIGNED_DIVISOR:
    case SIGNED_DIVISOR: return sio[DIVISOR];
    default: return sio[DIVIDEND];
    }
}

static inline void divide(uint32_t *sio, bool is_signed) {
    int64_t dividend = is_signed ? (int64_t)(int32_t)sio[DIVIDEND] : (int64_t)sio[DIVIDEND];
    int64_t divisor = is_signed ? (int64_t)(int32_t)sio[DIVISOR] : (int64_t)sio[DIVISOR];
    sio[QUOTIENT] = (uint32_t)(divisor ? dividend / divisor : dividend ? -1 : 1);
    sio[REMAINDER] = (uint32_t)(divisor ? dividend % divisor : dividend);
}

static inline void write_sio(uint32_t *sio, uint32_t address, uint32_t value) {
    uint32_t offset = address - DIVIDER_START;
    if (address >= SPIN_LOCKS_START) {
        sio[SPIN_LOCKS] &= ~spin_lock_bit(address);
        return;
    }
    switch (offset) {
    case STATUS_OFFSET: return;
    case QUOTIENT_OFFSET: sio[QUOTIENT] = value; break;
    case REMAINDER_OFFSET: sio[REMAINDER] = value; break;
    default:
        sio[offset == UNSIGNED_DIVISOR || offset == SIGNED_DIVISOR ? DIVISOR : DIVIDEND] = value;
        divide(sio, offset >= SIGNED_DIVIDEND);
    }
    sio[DIVIDER_STATUS] = READY | DIRTY;
}
