/** The forms that have an AVX-512 twin, and the cases for which the host's answers are recorded. */
import { createHash } from 'node:crypto';
import { Random } from '../support/random.js';
import { formOf, VECTOR_ROWS } from './forms.js';
import { randomState } from './states.js';

export const ANSWERS_FILE = new URL('recorded/answers.br', import.meta.url);
export const ANSWER_SIZE = 4;
const CASES = 48;

/** `host` is AT&T text, in which `K` stands for the write mask. */
const twin = (mnemonic: string, host: string, choices = {}, isStore = false) => ({
  host,
  form: formOf(mnemonic, choices, isStore),
});
const named = (pattern: RegExp) =>
  VECTOR_ROWS.map((row) => row.mnemonic).filter((name) => pattern.test(name));
const [ONE, TWO, TO_MASK] = ['%zmm3, %zmm1K', '%zmm3, %zmm2, %zmm1K', '%zmm3, %zmm2, %k1K'];
const [LOAD, STORE] = ['(%rax), %zmm1K', '%zmm1, (%rax)K'];

const ALIKE =
  /^(v(add|sub|mul|blendm|fn?m(add|sub)(132|213|231))p[sd]|vp(add|sub|mull|m(in|ax)[su]|s[lr][la]v|erm)d|vp(andn?|x?or|blendm)[dq])$/;
const SWIZZLE_ORDERS = [0xe4, 0xb1, 0x4e, 0xc9, 0x00, 0x55, 0xaa, 0xff];
const withImmediates = (mnemonic: string, host: string, operands: string, immediates: number[]) =>
  immediates.map((imm) => twin(mnemonic, `${host} $${imm}, ${operands}`, { imm }));

export const TWINS = [
  ...named(ALIKE).map((name) => twin(name, `${name} ${TWO}`)),
  ...named(/^vp(cmp(eq|gt|lt)|testm)d$/).map((name) => twin(name, `${name} ${TO_MASK}`)),
  ...named(/^(vcmpp[sd]|vpcmpu?d)$/).flatMap((name) =>
    withImmediates(name, name, TO_MASK, [0, 1, 2, 3, 4, 5, 6, 7]),
  ),
  ...named(/^vps(ll|rl|ra)d$/).flatMap((name) => withImmediates(name, name, '%zmm3, %zmm2K', [7, 32])),
  ...named(/^vgetexp/).map((name) => twin(name, `${name} ${ONE}`)),
  ...named(/^vcvt(ps|u?dq)2pd$/).map((name) => twin(name, `${name} %ymm3, %zmm1K`)),
  ...named(/^vp?broadcast/).map((name) => twin(name, `${name} ${LOAD}`)),
  ...named(/^vmov(ap|dqa)/).map((name, i) => twin(name, `${name} ${i % 2 ? STORE : ONE}`, {}, i % 2 === 1)),
  twin('vpsubrd', 'vpsubd %zmm2, %zmm3, %zmm1K'),
  twin('vcvtpd2ps', 'vcvtpd2ps %zmm3, %ymm1K'),
  twin('vcvtfxpntdq2ps', `vcvtdq2ps ${ONE}`),
  twin('vcvtfxpntudq2ps', `vcvtudq2ps ${ONE}`),
  ...withImmediates('valignd', 'valignd', TWO, [0, 6, 15]),
  ...withImmediates('vpshufd', 'vpshufd', ONE, [0x9c]),
  ...withImmediates('vpermf32x4', 'vshuff32x4', '%zmm3, %zmm3, %zmm1K', [0x72]),
  ...['ps', 'pd'].flatMap((type) =>
    [0, 4, 5, 8].map((point, i) =>
      twin(`vrndfxpnt${type}`, `vrndscale${type} $${16 * point + i}, ${ONE}`, { imm: 17 * i }),
    ),
  ),
  ...['rn', 'rd', 'ru', 'rz'].flatMap((mode, i) =>
    ['vaddps', 'vfmadd231pd'].map((name) =>
      twin(name, `${name} {${mode}-sae}, ${TWO}`, { e: 1, sss: 4 + i }),
    ),
  ),
  ...SWIZZLE_ORDERS.flatMap((order, sss) => [
    twin('vmovaps', `vpshufd $${order}, ${ONE}`, { sss }),
    twin('vmovapd', `vpermq $${order}, ${ONE}`, { sss }),
  ]),
  twin('vmulps', 'vmulps (%rax){1to16}, %zmm2, %zmm1K', { memory: true, sss: 1 }),
  twin('vmulpd', 'vmulpd (%rax){1to8}, %zmm2, %zmm1K', { memory: true, sss: 1 }),
  twin('vmovaps', `vcvtph2ps ${LOAD}`, { memory: true, sss: 3 }),
  twin('vmovaps', `vcvtps2ph $4, ${STORE}`, { sss: 3 }, true),
  ...['zxbd', 'sxbd', 'zxwd', 'sxwd'].map((how, i) =>
    twin('vmovdqa32', `vpmov${how} ${LOAD}`, { memory: true, sss: 4 + i }),
  ),
  ...['usdb', 'sdb', 'usdw', 'sdw'].map((how, i) =>
    twin('vmovdqa32', `vpmov${how} ${STORE}`, { sss: 4 + i }, true),
  ),
];

/** A twin with and without a mask. Half of the states take the four rounding modes in turn. */
export function casesOf(chosen) {
  const random = new Random(TWINS.indexOf(chosen));
  return [0, 2].map((mask) => ({
    form: { ...chosen.form, mask },
    host: chosen.host.replace('K', mask ? `{%k${mask}}` : ''),
    states: Array.from({ length: CASES / 2 }, (_, i) => {
      const state = randomState(chosen.form, random);
      return i & 4 ? { ...state, mxcsr: (state.mxcsr & ~0x6000) | ((i & 3) << 13) } : state;
    }),
  }));
}

export const firstAnswerOf = (chosen) => TWINS.indexOf(chosen) * CASES;

/** Room for the answer, then all that a twin can read. */
export const questionOf = ({ vectors, memory, masks, mxcsr, address }) =>
  Buffer.concat([
    Buffer.alloc(ANSWER_SIZE),
    vectors.subarray(64, 256),
    memory,
    Buffer.from(`${[masks, mxcsr, address]}`),
  ]);

/** MXCSR's flags, then a digest of everything else that a twin can change. */
export function answerOf({ vectors, memory, masks, mxcsr }) {
  const digest = createHash('sha1')
    .update(vectors.subarray(64, 256))
    .update(memory)
    .update(`${masks[1]}`)
    .digest();
  return Buffer.of(mxcsr & 0x3f, ...digest.subarray(0, ANSWER_SIZE - 1));
}
