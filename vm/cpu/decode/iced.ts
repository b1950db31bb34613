import { createRequire } from 'node:module';
import type * as Iced from 'iced-x86';

// `require` spares Node from scanning a megabyte of CommonJS for export names.
export const iced = createRequire(import.meta.url)('iced-x86') as typeof Iced;
