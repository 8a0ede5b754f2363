// A first Pico on rp2040js, driven by emulator.py. Each line on standard input is a list of commands, and
// each line on standard output is the last command's result. Nothing here knows what is wired to the pins.
// Added to rp2040js: the flash cache's timing, flash writes, bus times, resets and snapshots.
import fs from "node:fs";

const [library, romFile, flashFile, wiringText] = process.argv.slice(2);
const { RP2040, USBCDC, GPIOPinState } = await import(library);
const wiring = JSON.parse(wiringText);

const FLASH = 0x10000000, RAM = 0x20000000, FLASH_BYTES = 0x200000, RAM_BYTES = 0x42000;
const WATCHDOG = 0x40058; // its key in RP2040.peripherals
const MISS_CYCLES = 56; // to fetch one 8-byte line of the cache from the flash
const ERASE_NS = 45e6, PAGE_NS = 0.4e6; // typical of a W25Q16JV, for 4096 and 256 bytes
const I2C_BYTE_NS = 22500; // 9 bits at 400 kHz
const HANG_AT = 0x3ffc; // the last word of the boot ROM, which holds no code

// Code runs from the flash through a 16 KB two-way cache, whose misses rp2040js leaves out.
class CachedRP2040 extends RP2040 {
  tags = new Int32Array(2048).fill(-1); // two for each set, the one used last first
  stalledCycles = 0;

  touch(address) {
    if (address >>> 24 !== FLASH >>> 24) return;
    const tags = this.tags, line = address >>> 3;
    if (tags === undefined) return; // the base class reads while it is constructed
    const set = (line & 1023) << 1;
    if (tags[set] === line) return;
    if (tags[set + 1] !== line) this.stalledCycles += MISS_CYCLES;
    tags[set + 1] = tags[set];
    tags[set] = line;
  }
  readUint8(address) { this.touch(address); return super.readUint8(address); }
  readUint16(address) { this.touch(address); return super.readUint16(address); }
  readUint32(address) { this.touch(address); return super.readUint32(address); }
  writeUint32(address, value) { // RAM first: the base class looks for a peripheral, which is slow
    if (address >= RAM && address < RAM + RAM_BYTES - 3) this.sramView.setUint32(address - RAM, value, true);
    else super.writeUint32(address, value);
  }
}

// All that a snapshot holds can be reached from here.
const board = {
  mcu: null, usb: null, lanes: [], i2c: null,
  resetAtNs: 0, idleNs: 0, levels: wiring.pulledUp, inputs: 0, typed: [], resetDue: false, hangDue: false,
};
const snapshots = [];
let events = [], paused = false;

const now = () => board.resetAtNs + board.mcu.clock.nanos;
const report = (kind, ...details) => events.push([kind, now(), ...details]);

// The boot ROM's flash functions, by their codes. Each returns the time for which it holds the processor.
const FLASH_FUNCTIONS = Object.entries({
  RE(mcu, [at, count]) {
    mcu.flash.fill(0xff, at, at + count);
    return (count / 4096) * ERASE_NS;
  },
  RP(mcu, [at, from, count]) {
    for (let index = 0; index < count; index++) mcu.flash[at + index] &= mcu.readUint8(from + index);
    return (count / 256) * PAGE_NS;
  },
  FC(mcu) {
    mcu.tags.fill(-1);
    return 0;
  },
});

function bootRom() {
  const rom = Buffer.alloc(0x4000);
  fs.readFileSync(romFile).copy(rom);
  for (let entry = rom.readUInt16LE(0x14); rom[entry]; entry += 4) {
    const index = FLASH_FUNCTIONS.findIndex(([code]) => code === rom.toString("latin1", entry, entry + 2));
    if (index < 0) continue;
    const address = rom.readUInt16LE(entry + 2) & ~1;
    rom.writeUInt16LE(0xbe80 + index, address); // bkpt, which calls onBreak
    rom.writeUInt16LE(0x4770, address + 2); // bx lr
  }
  // wfi, and a branch back to it. Interrupts see the same as in an endless loop, and it costs the PC nothing.
  rom.writeUInt32LE(0xe7fdbf30, HANG_AT);
  return new Uint32Array(rom.buffer, rom.byteOffset, rom.length / 4);
}

const isDriven = (state) => state === GPIOPinState.Low || state === GPIOPinState.High;

// A pin that is an output reads its own level.
function refreshInput(pin) {
  const level = isDriven(pin.value) ? pin.value === GPIOPinState.High : Boolean(board.inputs & 1 << pin.index);
  if (level !== pin.rawInputValue) pin.setInputValue(level);
}

function connectPins(mcu) {
  mcu.gpio.forEach((pin, number) => {
    const bit = 1 << number;
    refreshInput(pin);
    pin.addListener((state) => {
      refreshInput(pin);
      const high = isDriven(state) ? state === GPIOPinState.High : Boolean(wiring.pulledUp & bit);
      if (!(wiring.watched & bit) || high === Boolean(board.levels & bit)) return;
      report("pins", (board.levels ^= bit));
      paused ||= Boolean(wiring.urgent & bit);
    });
  });
}

// When a byte has been clocked out, the chip is asked about it and about all that wait behind it.
function connectSpi(spi, bus) {
  const lane = { spi, byte: 0, answers: [] };
  const clocked = spi.rp2040.clock.createAlarm(() => {
    if (lane.answers.length) return spi.completeTransmit(lane.answers.shift());
    report("spi", bus, spi.spiMode, [lane.byte, ...spi.txFIFO.items]);
    paused = true;
  });
  spi.onTransmit = (byte) => {
    lane.byte = byte;
    clocked.schedule(8e9 / spi.clockFrequency);
  };
  return Object.assign(lane, { clocked });
}

function connectI2c(i2c) {
  const transfer = { address: null, written: [] };
  const addressed = i2c.rp2040.clock.createAlarm(() => i2c.completeConnect(transfer.address === wiring.i2cAddress));
  const taken = i2c.rp2040.clock.createAlarm(() => i2c.completeWrite(true));
  i2c.onConnect = (address) => {
    transfer.address = address;
    addressed.schedule(I2C_BYTE_NS);
  };
  i2c.onWriteByte = (byte) => {
    transfer.written.push(byte);
    taken.schedule(I2C_BYTE_NS);
  };
  i2c.onStop = () => {
    if (transfer.written.length) report("i2c", transfer.written.splice(0));
    i2c.completeStop();
  };
  return Object.assign(transfer, { addressed, taken });
}

// A PC that opens the serial port and always reads. In each USB frame it sends what has been typed.
function connectUsb(mcu) {
  const serial = new USBCDC(mcu.usbCtrl);
  serial.onSerialData = (data) => report("console", [...data]);
  const frame = mcu.clock.createAlarm(() => {
    mcu.usbCtrl.sofFrameNumber++;
    while (serial.initialized && board.typed.length && !serial.txFIFO.full) serial.sendSerialByte(board.typed.shift());
    frame.schedule(1e6);
  });
  frame.schedule(1e6);
  return { serial, frame };
}

// rp2040js cannot reset its peripherals, so a reset makes a new chip and hands it what a real one keeps.
function reset(byWatchdog) {
  const old = board.mcu, mcu = new CachedRP2040(), watchdog = mcu.peripherals[WATCHDOG];
  const fail = (text) => { throw new Error(`${text}, near address 0x${mcu.core.PC.toString(16)}`); };
  mcu.logger = {
    debug() {},
    info(_, text) { mcu.core.eventRegistered ||= text === "SEV"; }, // rp2040js only logs this instruction
    warn() {},
    error(_, text) { fail(text); },
  };
  mcu.loadBootrom(bootRom());
  mcu.flash.set(old ? old.flash.subarray(0, FLASH_BYTES) : fs.readFileSync(flashFile));
  if (old) {
    board.resetAtNs = now();
    mcu.sram.set(old.sram);
  }
  if (byWatchdog) {
    watchdog.scratchData.set(old.peripherals[WATCHDOG].scratchData);
    watchdog.reason = old.peripherals[WATCHDOG].reason;
  }
  watchdog.onWatchdogTrigger = () => {
    watchdog.alarm.enable = false; // or it would fire again at once, for ever
    board.resetDue = paused = true;
  };
  mcu.onBreak = (code) => {
    const [, work] = FLASH_FUNCTIONS[code - 0x80] ?? fail("the processor stopped at a breakpoint");
    mcu.clock.tick(work(mcu, mcu.core.registers));
  };
  mcu.core.PC = FLASH;
  Object.assign(board, { mcu, usb: connectUsb(mcu), lanes: mcu.spi.map(connectSpi), i2c: connectI2c(mcu.i2c[0]) });
  Object.assign(board, { levels: wiring.pulledUp, resetDue: false, hangDue: false });
  connectPins(mcu);
  if (old) report("reset");
  report("pins", board.levels);
}

function execute(mcu, endNs) {
  const { core, clock } = mcu, cycleNs = 1e9 / mcu.clkSys;
  while (!paused && clock.nanos < endNs) {
    if (!core.waiting) {
      const cycles = core.executeInstruction() + mcu.stalledCycles;
      mcu.stalledCycles = 0;
      clock.tick(cycles * cycleNs);
      continue;
    }
    if (board.hangDue && !core.PM && !core.IPSR) {
      board.hangDue = false;
      core.PC = HANG_AT;
    }
    const ns = Math.min(clock.nanosToNextAlarm, endNs - clock.nanos);
    board.idleNs += ns;
    clock.tick(ns);
  }
}

// Notes the fields of every object that can be reached, and returns a function that puts them back.
function snapshot() {
  const flash = board.mcu.flash, saved = new Map([[flash, flash.slice(0, FLASH_BYTES)]]), waiting = [board];
  while (waiting.length) {
    const object = waiting.pop();
    if (typeof object !== "object" || !object || saved.has(object)) continue;
    if (ArrayBuffer.isView(object)) {
      if (object.slice && object.buffer !== flash.buffer) saved.set(object, object.slice());
    } else {
      saved.set(object, Array.isArray(object) ? [...object] : { ...object });
      waiting.push(...Object.values(object));
    }
  }
  return () => saved.forEach((copy, object) => {
    if (ArrayBuffer.isView(object)) object.set(copy);
    else if (Array.isArray(object)) object.splice(0, Infinity, ...copy);
    else for (const key of Object.keys(object)) object[key] = copy[key];
  });
}

const commands = {
  // Ends early when the other side has to act: after an urgent pin has changed, or for an SPI answer.
  run(untilNs) {
    paused = false;
    execute(board.mcu, untilNs - board.resetAtNs);
    if (board.resetDue) reset(true);
    return [now(), board.idleNs, events.splice(0)];
  },
  answer(bus, bytes) {
    const lane = board.lanes[bus];
    lane.answers = bytes;
    lane.spi.completeTransmit(bytes.shift());
  },
  inputs(levels) {
    board.inputs = levels;
    board.mcu.gpio.forEach(refreshInput);
  },
  type(bytes) { board.typed.push(...bytes); },
  hang() { board.hangDue = true; },
  pullReset() { reset(false); },
  read(memory, at, count) { return Buffer.from(board.mcu[memory].subarray(at, at + count)).toString("base64"); },
  save() { snapshots.push(snapshot()); },
  restore() {
    snapshots.pop()();
    events.length = 0;
  },
};

reset(false);
const buffer = Buffer.alloc(1 << 16);
for (let line = "", count; (count = fs.readSync(0, buffer)); ) {
  line += buffer.toString("latin1", 0, count);
  if (!line.endsWith("\n")) continue;
  let reply;
  try {
    reply = { result: JSON.parse(line).map(([name, ...given]) => commands[name](...given)).pop() ?? null };
  } catch (error) {
    reply = { error: error.message };
  }
  fs.writeFileSync(1, JSON.stringify(reply) + "\n");
  line = "";
}
