import type { KncForm } from '../vm/cpu/decode/knc-form.js';
import { KNC_FORMS } from '../vm/cpu/decode/knc-forms.js';

export interface Spelling {
  readonly forms: readonly KncForm[];
  /** The immediate that a compare's name stands for. */
  readonly predicate?: number;
}

const PREDICATES = ['eq', 'lt', 'le', 'unord', 'neq', 'nlt', 'nle', 'ord'];
const INTEGER_PREDICATES = PREDICATES.map((name) => (name.endsWith('ord') ? undefined : name));

const isShortBranch = (form: KncForm): boolean => form.operands.at(-1)?.type === 'rel8';

/** A short branch is chosen by the suffix that GNU as has for that, and size suffixes are optional. */
function namesOf(form: KncForm): string[] {
  const { mnemonic, operands, wide } = form;
  if (isShortBranch(form)) return [`${mnemonic}.d8`];
  const isScalar = operands.every(({ type }) => type === 'r32' || type === 'r64');
  return isScalar ? [mnemonic, mnemonic + (wide ? 'q' : 'l')] : [mnemonic];
}

function listSpellings(): Map<string, Spelling> {
  const spellings = new Map<string, Spelling>();
  for (const form of KNC_FORMS) {
    for (const name of namesOf(form))
      spellings.set(name, { forms: [...(spellings.get(name)?.forms ?? []), form] });
  }
  for (const form of KNC_FORMS) {
    const [, stem, type] = /^(vp?cmp)(ps|pd|u?d)$/.exec(form.mnemonic) ?? [];
    if (!stem) continue;
    (stem === 'vcmp' ? PREDICATES : INTEGER_PREDICATES).forEach((name, predicate) => {
      if (name && !spellings.has(stem + name + type))
        spellings.set(stem + name + type, { forms: [form], predicate });
    });
  }
  return spellings;
}

/** Every name under which a KNC instruction can be written. */
export const SPELLINGS: ReadonlyMap<string, Spelling> = listSpellings();
