const THROUGH_GCC = 'build with gcc -B$(knc-vm as --print-gcc-dir)';

const CURES: [RegExp, string][] = [
  [/^cmov/, `${THROUGH_GCC}, which turns it into a branch`],
  [/^(fcmov|fu?comi)/, `${THROUGH_GCC} -Wa,--rewrite-x87`],
  [/^(in|out)s?[bwld]?$/, 'use memory-mapped devices, since the card has no I/O ports'],
  [/^[lms]fence$/, 'use a locked add to the stack'],
  [/^clflush/, 'use CLEVICT0 and CLEVICT1'],
  [/^prefetch/, 'use VPREFETCH0 and its relatives'],
  [/^sys(enter|exit)/, 'use SYSCALL and SYSRET'],
  [/^(monitor|mwait)/, 'use HLT or DELAY'],
  [/^(endbr|rdssp)/, 'compile with -fcf-protection=none'],
  [/^(popcnt|lzcnt|tzcnt)/, 'only the VEX form on two 32- or 64-bit registers exists'],
  [/^(reservednop|cldemote)/, 'use NOP'],
  [/^cmpxchg16b/, 'use a lock instead (-mno-cx16)'],
];

/** What to do about an instruction that Knights Corner lacks, for crash reports and assembler errors alike. */
export function cureFor(mnemonic: string): string {
  const cure = CURES.find(([pattern]) => pattern.test(mnemonic));
  return cure?.[1] ?? 'compile with -march=x86-64 -mno-sse -mno-mmx';
}
