/* The ARMv6-M instructions that touch only registers, plain memory, the divider and the spin locks.
 *
 * `execute` runs one of them and gives its cycles. For anything else it changes nothing and gives
 * LEFT_TO_RP2040PY: most peripherals and special registers, an exception, or one of the few operands for
 * which rp2040py differs from the architecture.
 */

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "flash_cache.h"
#include "sio.h"

enum { LEFT_TO_RP2040PY = 0, SP = 13, LR = 14, PC = 15 };

#define FLASH_START 0x10000000u
#define RAM_START 0x20000000u
#define CPUID_ADDRESS 0xD0000000u
#define ADC_START 0x4004C000u

typedef struct {
    uint8_t *bytes;
    uint32_t size;
} Memory;

typedef struct {
    uint32_t *registers;
    bool negative, zero, carry, overflow;
    bool masked, may_unmask; /* PRIMASK, and whether it is known that no interrupt waits behind it */
    Memory rom, flash, ram;
    FlashCache *cache;       /* or NULL, for a flash that takes no time */
    uint32_t *flash_state;   /* or NULL. Whether it is busy, and the first address that was read meanwhile */
    uint32_t stalled_cycles; /* spent waiting for the flash, and not yet counted */
    /* The ADC's first two registers are polled. They change only at an alarm or a write, so each is asked for once. */
    uint32_t adc[2];
    bool knows_adc[2];
    uint32_t (*read_register)(void *chip, uint32_t address);
    uint32_t *(*borrow_sio)(void *chip); /* the words of `sio.h`, until the burst ends */
    void *chip;
} Processor;

static inline uint8_t *inside(const Memory *memory, uint32_t offset, uint32_t size) {
    return offset < memory->size && size <= memory->size - offset ? memory->bytes + offset : NULL;
}

static inline uint8_t *in_ram(Processor *cpu, uint32_t address, uint32_t size) {
    return inside(&cpu->ram, address - RAM_START, size);
}

static inline const uint8_t *readable(Processor *cpu, uint32_t address, uint32_t size) {
    if (address >= RAM_START) return in_ram(cpu, address, size);
    if (address < FLASH_START) return inside(&cpu->rom, address, size);
    const uint8_t *bytes = inside(&cpu->flash, address - FLASH_START, size);
    if (bytes && cpu->flash_state && cpu->flash_state[0] && !cpu->flash_state[1]) cpu->flash_state[1] = address;
    if (bytes && cpu->cache) cpu->stalled_cycles += read_through_cache(cpu->cache, address);
    return bytes;
}

static inline int32_t sign_extended(uint32_t value, int bits) {
    return (int32_t)(value << (32 - bits)) >> (32 - bits);
}

static inline uint32_t tested(Processor *cpu, uint32_t result) {
    cpu->negative = result >> 31;
    cpu->zero = !result;
    return result;
}

static inline uint32_t add(Processor *cpu, uint32_t left, uint32_t right, bool carry) {
    uint64_t sum = (uint64_t)left + right + carry;
    cpu->carry = sum >> 32;
    cpu->overflow = (~(left ^ right) & (left ^ (uint32_t)sum)) >> 31;
    return tested(cpu, (uint32_t)sum);
}

static inline uint32_t subtract(Processor *cpu, uint32_t left, uint32_t right) {
    return add(cpu, left, ~right, true);
}

/* Each shift takes 1 to 32 places. */
static inline uint32_t shift_left(Processor *cpu, uint32_t value, uint32_t places) {
    cpu->carry = value >> (32 - places) & 1;
    return tested(cpu, (uint32_t)((uint64_t)value << places));
}

static inline uint32_t shift_right(Processor *cpu, int64_t value, uint32_t places) {
    cpu->carry = value >> (places - 1) & 1;
    return tested(cpu, (uint32_t)(value >> places));
}

static inline bool holds(const Processor *cpu, uint32_t condition) {
    bool result;
    switch (condition >> 1) {
    case 0: result = cpu->zero; break;
    case 1: result = cpu->carry; break;
    case 2: result = cpu->negative; break;
    case 3: result = cpu->overflow; break;
    case 4: result = cpu->carry && !cpu->zero; break;
    case 5: result = cpu->negative == cpu->overflow; break;
    default: result = cpu->negative == cpu->overflow && !cpu->zero;
    }
    return result != (condition & 1);
}

static inline int load(Processor *cpu, uint32_t *target, uint32_t address, uint32_t size, bool is_signed) {
    const uint8_t *source = readable(cpu, address, size);
    uint32_t value = 0;
    if (address == CPUID_ADDRESS && size == 4) { /* MicroPython asks which core it is on very often */
        *target = 0;
        return 1;
    }
    if ((address & ~4u) == ADC_START && size == 4) {
        uint32_t place = address >> 2 & 1;
        if (!cpu->knows_adc[place]) cpu->adc[place] = cpu->read_register(cpu->chip, address);
        cpu->knows_adc[place] = true;
        *target = cpu->adc[place];
        return 4;
    }
    if (!source && size == 4 && is_divider_or_spin_lock(address)) {
        *target = read_sio(cpu->borrow_sio(cpu->chip), address);
        return 1;
    }
    if (!source || address & (size - 1)) return LEFT_TO_RP2040PY;
    memcpy(&value, source, size);
    *target = is_signed ? (uint32_t)sign_extended(value, 8 * size) : value;
    return 2;
}

static inline int store(Processor *cpu, uint32_t value, uint32_t address, uint32_t size) {
    uint8_t *target = in_ram(cpu, address, size);
    if (!target && size == 4 && is_divider_or_spin_lock(address)) {
        write_sio(cpu->borrow_sio(cpu->chip), address, value);
        return 1;
    }
    if (!target || address & (size - 1)) return LEFT_TO_RP2040PY;
    memcpy(target, &value, size);
    return 2;
}

static inline uint32_t list_size(uint32_t list) {
    uint32_t size = 0;
    for (; list; list &= list - 1) size += 4;
    return size;
}

static inline void load_list(Processor *cpu, const uint8_t *source, uint32_t list) {
    for (uint32_t *target = cpu->registers; list; list >>= 1, target++)
        if (list & 1) memcpy(target, source, 4), source += 4;
}

static inline void store_list(Processor *cpu, uint8_t *target, uint32_t list) {
    for (uint32_t *source = cpu->registers; list; list >>= 1, source++)
        if (list & 1) memcpy(target, source, 4), target += 4;
}

static inline int data_processing(Processor *cpu, uint32_t operation, uint32_t *target, uint32_t operand) {
    uint32_t places = operand & 255;
    bool is_shift = operation >= 2 && operation <= 4, uses_carry = operation == 5 || operation == 6;
    if (is_shift && places > 31) return LEFT_TO_RP2040PY;
    if (is_shift && !places) {
        if (operation != 2) cpu->carry = *target >> 31; /* as rp2040py has it */
        tested(cpu, *target);
        return 1;
    }
    if (uses_carry && (operand == INT32_MAX || *target == INT32_MAX)) return LEFT_TO_RP2040PY;
    switch (operation) {
    case 0: *target = tested(cpu, *target & operand); break;
    case 1: *target = tested(cpu, *target ^ operand); break;
    case 2: *target = shift_left(cpu, *target, places); break;
    case 3: *target = shift_right(cpu, *target, places); break;
    case 4: *target = shift_right(cpu, (int32_t)*target, places); break;
    case 5: *target = add(cpu, *target, operand, cpu->carry); break;
    case 6: *target = add(cpu, *target, ~operand, cpu->carry); break;
    case 7: return LEFT_TO_RP2040PY; /* rors */
    case 8: tested(cpu, *target & operand); break;
    case 9: *target = subtract(cpu, 0, operand); break;
    case 10: subtract(cpu, *target, operand); break;
    case 11: add(cpu, *target, operand, false); break;
    case 12: *target = tested(cpu, *target | operand); break;
    case 13: *target = tested(cpu, *target * operand); break;
    case 14: *target = tested(cpu, *target & ~operand); break;
    default: *target = tested(cpu, ~operand);
    }
    return 1;
}

/* add, cmp and mov on any register; bx and blx. */
static inline int high_registers(Processor *cpu, uint32_t opcode, uint32_t *next) {
    uint32_t *registers = cpu->registers, source = opcode >> 3 & 15, target = (opcode >> 4 & 8) | (opcode & 7);
    uint32_t value = registers[source];
    if (source == PC) return LEFT_TO_RP2040PY;
    switch (opcode >> 8 & 3) {
    case 0:
        value += target == PC ? *next + 2 : registers[target];
        break;
    case 1:
        if (target == PC) return LEFT_TO_RP2040PY;
        subtract(cpu, registers[target], value);
        return 1;
    case 3:
        if (opcode & 7 || value >> 28 == 15) return LEFT_TO_RP2040PY; /* the end of an exception */
        if (opcode & 128 && source == LR) return LEFT_TO_RP2040PY;
        if (opcode & 128) registers[LR] = *next | 1;
        target = PC;
    }
    if (target == PC) {
        *next = value & ~1u;
        return 2;
    }
    registers[target] = target == SP ? value & ~3u : value;
    return 1;
}

/* The stack's instructions, the extensions to a word, rev, cpsid and nop. */
static inline int miscellaneous(Processor *cpu, uint32_t opcode, uint32_t *next) {
    uint32_t *registers = cpu->registers, value = registers[opcode >> 3 & 7], size, address;
    uint8_t *stack;
    switch (opcode >> 8 & 15) {
    case 0:
        registers[SP] += opcode & 128 ? 0 - 4 * (opcode & 127) : 4 * (opcode & 127);
        return 1;
    case 2:
        size = opcode & 64 ? 8 : 16;
        registers[opcode & 7] = opcode & 128 ? value & ((1u << size) - 1) : (uint32_t)sign_extended(value, size);
        return 1;
    case 4:
    case 5: /* push */
        size = list_size(opcode & 511);
        if (!(stack = in_ram(cpu, registers[SP] - size, size))) return LEFT_TO_RP2040PY;
        store_list(cpu, stack, (opcode & 255) | (opcode & 256 ? 1 << LR : 0));
        registers[SP] -= size;
        return 1 + size / 4 - (opcode >> 8 & 1);
    case 6:
        if (opcode != 0xB672) return LEFT_TO_RP2040PY;
        cpu->masked = true;
        return 1;
    case 10:
        if (opcode & 192) return LEFT_TO_RP2040PY;
        registers[opcode & 7] = value << 24 | (value & 0xFF00) << 8 | (value >> 8 & 0xFF00) | value >> 24;
        return 1;
    case 15: return opcode == 0xBF00 ? 1 : LEFT_TO_RP2040PY;
    case 12:
    case 13: /* pop */
        size = list_size(opcode & 511);
        if (!(stack = in_ram(cpu, registers[SP], size))) return LEFT_TO_RP2040PY;
        if (opcode & 256) {
            memcpy(&address, stack + size - 4, 4);
            if (address >> 28 == 15) return LEFT_TO_RP2040PY; /* the end of an exception */
            *next = address & ~1u;
        }
        load_list(cpu, stack, opcode & 255);
        registers[SP] += size;
        return 1 + size / 4 + (opcode >> 8 & 1);
    }
    return LEFT_TO_RP2040PY;
}

static inline int multiple(Processor *cpu, uint32_t opcode, bool loads) {
    uint32_t base = opcode >> 8 & 7, list = opcode & 255, size = list_size(list), address = cpu->registers[base];
    uint8_t *words = loads ? (uint8_t *)readable(cpu, address, size) : in_ram(cpu, address, size);
    if (!words || address & 3) return LEFT_TO_RP2040PY;
    if (loads) load_list(cpu, words, list);
    else store_list(cpu, words, list);
    if (!(list >> base & 1)) cpu->registers[base] = address + size;
    return 1 + size / 4;
}

/* bl, the memory barriers, and mrs and msr on PRIMASK. */
static inline int wide(Processor *cpu, uint32_t first, uint32_t second, uint32_t *next) {
    if ((second & 0xD000) == 0xD000) {
        uint32_t sign = first >> 10 & 1;
        uint32_t offset = sign << 24 | (~(second >> 13 ^ sign) & 1) << 23 | (~(second >> 11 ^ sign) & 1) << 22;
        offset |= (first & 1023) << 12 | (second & 2047) << 1;
        cpu->registers[LR] = (*next + 2) | 1;
        *next += 2 + sign_extended(offset, 25);
        return 3;
    }
    if (first == 0xF3EF && (second & 0xF8FF) == 0x8010) cpu->registers[second >> 8 & 7] = cpu->masked;
    else if ((first & 0xFFF8) == 0xF380 && second == 0x8810 && cpu->may_unmask) cpu->masked = cpu->registers[first & 7] & 1;
    else if (first != 0xF3BF || second < 0x8F40 || second > 0x8F6F) return LEFT_TO_RP2040PY;
    *next += 2;
    return 3;
}

/* `next` is the address after this instruction's first half-word. A branch replaces it. */
static inline int decode(Processor *cpu, uint32_t opcode, uint32_t second, uint32_t *next) {
    uint32_t *registers = cpu->registers, *low = &registers[opcode & 7], *high = &registers[opcode >> 8 & 7];
    uint32_t middle = registers[opcode >> 3 & 7], five = opcode >> 6 & 31, eight = opcode & 255, operand;
    switch (opcode >> 11) {
    case 0: *low = five ? shift_left(cpu, middle, five) : tested(cpu, middle); return 1;
    case 1: *low = shift_right(cpu, middle, five ? five : 32); return 1;
    case 2: *low = shift_right(cpu, (int32_t)middle, five ? five : 32); return 1;
    case 3:
        operand = opcode & 1024 ? five & 7 : registers[five & 7];
        *low = opcode & 512 ? subtract(cpu, middle, operand) : add(cpu, middle, operand, false);
        return 1;
    case 4: *high = tested(cpu, eight); return 1;
    case 5: subtract(cpu, *high, eight); return 1;
    case 6: *high = add(cpu, *high, eight, false); return 1;
    case 7: *high = subtract(cpu, *high, eight); return 1;
    case 8: return opcode & 1024 ? high_registers(cpu, opcode, next) : data_processing(cpu, five & 15, low, middle);
    case 9: return load(cpu, high, ((*next + 2) & ~3u) + 4 * eight, 4, false);
    case 10:
    case 11:
        operand = middle + registers[five & 7];
        switch (opcode >> 9 & 7) {
        case 0: return store(cpu, *low, operand, 4);
        case 1: return store(cpu, *low, operand, 2);
        case 2: return store(cpu, *low, operand, 1);
        case 3: return load(cpu, low, operand, 1, true);
        case 4: return load(cpu, low, operand, 4, false);
        case 5: return load(cpu, low, operand, 2, false);
        case 6: return load(cpu, low, operand, 1, false);
        default: return load(cpu, low, operand, 2, true);
        }
    case 12: return store(cpu, *low, middle + 4 * five, 4);
    case 13: return load(cpu, low, middle + 4 * five, 4, false);
    case 14: return store(cpu, *low, middle + five, 1);
    case 15: return load(cpu, low, middle + five, 1, false);
    case 16: return store(cpu, *low, middle + 2 * five, 2);
    case 17: return load(cpu, low, middle + 2 * five, 2, false);
    case 18: return store(cpu, *high, registers[SP] + 4 * eight, 4);
    case 19: return load(cpu, high, registers[SP] + 4 * eight, 4, false);
    case 20: *high = ((*next + 2) & ~3u) + 4 * eight; return 1;
    case 21: *high = registers[SP] + 4 * eight; return 1;
    case 22:
    case 23: return miscellaneous(cpu, opcode, next);
    case 24: return multiple(cpu, opcode, false);
    case 25: return multiple(cpu, opcode, true);
    case 26:
    case 27:
        if ((opcode >> 9 & 7) == 7) return LEFT_TO_RP2040PY; /* udf and svc */
        if (!holds(cpu, opcode >> 8 & 15)) return 1;
        *next += 2 + 2 * sign_extended(opcode, 8);
        return 2;
    case 28: *next += 2 + 2 * sign_extended(opcode, 11); return 2;
    case 30: return wide(cpu, opcode, second, next);
    }
    return LEFT_TO_RP2040PY;
}

static inline int execute(Processor *cpu) {
    uint32_t address = cpu->registers[PC], next = address + 2;
    const uint8_t *code = readable(cpu, address, 4);
    uint16_t halves[2];
    if (!code || address & 1) return LEFT_TO_RP2040PY;
    memcpy(halves, code, 4);
    int cycles = decode(cpu, halves[0], halves[1], &next);
    if (cycles != LEFT_TO_RP2040PY) cpu->registers[PC] = next;
    return cycles;
}
