// The shapes in which rows can be given.

export type Id = string | number | bigint;
export type Cell = Id | boolean | null | Date | readonly Cell[] | Row;
export type Row = { readonly [field: string]: Cell };
/** A row whose type is an interface, which TypeScript would not take for a `Row`. */
export type Fields<R> = { readonly [Field in keyof R]: Cell };
export type Columns = { readonly columns: { readonly [field: string]: ArrayLike<Cell> } };
/** One row, several, columns, or the content of a file. */
export type Observations<R = Row> = R | Iterable<R> | Columns | Content;
type Content = string | Uint8Array | ArrayBuffer | Blob;
