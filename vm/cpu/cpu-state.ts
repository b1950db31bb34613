/** Saves and restores a hardware thread, between two of its instructions. */
import { hex } from '../hex.js';
import { packTlb, unpackTlb } from '../memory/tlb-image.js';
import type { Persistent } from '../state.js';
import { byName, cpuSchema, type CpuState, GENERAL_NAMES, SEGMENT_NAMES } from './cpu-state-schema.js';
import type { Cpu } from './cpu.js';
import { loadVectorArea, saveVectorArea } from './save-area.js';

export const threadState = (cpu: Cpu): Persistent<CpuState> => ({
  schema: cpuSchema(cpu.machine),
  save: () => save(cpu),
  restore: (state) => restore(cpu, state),
});

function save(cpu: Cpu): CpuState {
  const msrs = [...cpu.msrs].sort(([a], [b]) => a - b).map(([msr, value]) => [hex(msr), value] as const);
  return {
    ...byName(GENERAL_NAMES, (index) => cpu.general[index]),
    rip: cpu.rip,
    rflags: cpu.flags,
    privilege: cpu.privilege,
    ...byName(SEGMENT_NAMES, (index) => cpu.segment(index)),
    ldtr: { ...cpu.ldtr },
    tr: { ...cpu.tr },
    gdtr: { ...cpu.gdtr },
    idtr: { ...cpu.idtr },
    cr0: cpu.cr0,
    cr2: cpu.cr2,
    cr3: cpu.cr3,
    pdptes: [...cpu.pdptes],
    cr4: cpu.cr4,
    efer: cpu.efer,
    kernelGsBase: cpu.kernelGsBase,
    tscOffset: cpu.tscOffset,
    msrs: Object.fromEntries(msrs),
    debug: cpu.debug.save(),
    counters: cpu.counters.save(),
    vectorArea: saveVectorArea(cpu),
    codeTlb: packTlb(cpu.mmu.codeTlb.save()),
    dataTlb: packTlb(cpu.mmu.dataTlb.save()),
    activity: cpu.activity,
    delayEnd: cpu.activity === 'delayed' ? cpu.delayEnd : 0,
    time: cpu.time,
    stride: cpu.stride,
    issued: cpu.issued,
    faulted: cpu.faulted,
    shadow: cpu.shadow,
    nmiPending: cpu.nmiPending,
    nmiBlocked: cpu.nmiBlocked,
    initPending: cpu.initPending,
    startupVector: cpu.startupVector ?? null,
  };
}

function restore(cpu: Cpu, state: CpuState): void {
  GENERAL_NAMES.forEach((name, index) => (cpu.general[index] = state[name]));
  cpu.rip = state.rip;
  cpu.flags = state.rflags;
  cpu.privilege = state.privilege;
  SEGMENT_NAMES.forEach((name, index) => cpu.setSegment(index, state[name]));
  cpu.ldtr = { ...state.ldtr };
  cpu.tr = { ...state.tr };
  cpu.gdtr = { ...state.gdtr };
  cpu.idtr = { ...state.idtr };
  cpu.cr0 = state.cr0;
  cpu.cr2 = state.cr2;
  cpu.cr3 = state.cr3;
  cpu.pdptes = [...state.pdptes];
  cpu.cr4 = state.cr4;
  cpu.efer = state.efer;
  cpu.pagingChanged();
  cpu.modeChanged();
  cpu.kernelGsBase = state.kernelGsBase;
  cpu.tscOffset = state.tscOffset;
  cpu.msrs.clear();
  for (const [msr, value] of Object.entries(state.msrs)) cpu.msrs.set(Number(msr), value);
  cpu.debug.restore(state.debug);
  cpu.counters.restore(state.counters);
  loadVectorArea(cpu, state.vectorArea);
  cpu.mmu.codeTlb.restore(unpackTlb(state.codeTlb));
  cpu.mmu.dataTlb.restore(unpackTlb(state.dataTlb));
  cpu.activity = state.activity;
  cpu.delayEnd = state.delayEnd;
  cpu.time = state.time;
  cpu.stride = state.stride;
  cpu.issued = state.issued;
  cpu.faulted = state.faulted;
  cpu.shadow = state.shadow;
  cpu.nmiPending = state.nmiPending;
  cpu.nmiBlocked = state.nmiBlocked;
  cpu.initPending = state.initPending;
  cpu.startupVector = state.startupVector ?? undefined;
}
