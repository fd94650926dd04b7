// The SDK as the compiler sees it: by structure, so that the names and places of its inner types do not matter.

import { join } from "node:path";
import { isParameterDeclaration } from "typescript/ast/is";
import {
  API,
  type Checker,
  type Signature,
  SymbolFlags,
  type Symbol as TsSymbol,
  type Type,
  TypeFlags,
} from "typescript/sync";
import type { Shape, Surface } from "./shape.ts";

const TSCONFIG = join(import.meta.dirname, "..", "..", "tsconfig.json");

/** The surface of each of these modules. */
export function surfacesOfModules(entries: string[]): Surface[] {
  using api = new API({ cwd: import.meta.dirname });
  const { checker } = api.createProgram(entries, api.parseConfigFile(TSCONFIG).options).getProject();
  const reader = new TypeReader(checker);
  return entries.map((entry) => {
    const module = checker.getSymbolOfSourceFile(entry);
    if (!module) throw new Error(`${entry} is not a module`);
    const values = checker.getTypeOfSymbol(module).getProperties();
    const types = checker.getExportsOfModule(module).flatMap((symbol) => {
      const target = symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      if (!(target.flags & SymbolFlags.Type)) return [];
      // Whether users give it or get it shows where a function has it.
      return [[`SDK type ${symbol.name}`, reader.shapeOf(checker.getDeclaredTypeOfSymbol(target))] as const];
    });
    const parts = Object.fromEntries(
      values.map((one) => [one.name, reader.shapeOf(checker.getTypeOfSymbol(one))]),
    );
    return { SDK: { type: "object", flow: "out", parts }, ...Object.fromEntries(types) };
  });
}

function isForeign(symbol: TsSymbol): boolean {
  return symbol.declarations.some(({ path }) => /\.d\.[cm]?ts$/.test(path));
}

class TypeReader {
  readonly #checker: Checker;
  readonly #shapes = new Map<number, Shape>();

  constructor(checker: Checker) {
    this.#checker = checker;
  }

  shapeOf(type: Type): Shape {
    const known = this.#shapes.get(type.id);
    if (known) return known;
    // Known before it is filled in, since it may contain itself.
    const shape: Shape = {};
    this.#shapes.set(type.id, shape);
    return Object.assign(shape, this.#read(type));
  }

  #read(type: Type): Shape {
    if (type.isErrorType()) throw new Error("the SDK does not compile: run `npm run lint`");
    if (type.flags & (TypeFlags.Any | TypeFlags.Unknown | TypeFlags.Void)) return {};
    if (type.isUnionType()) return this.#union(type.getTypes());
    if (type.isLiteralType()) return this.#union([type]);
    if (type.isIntrinsicType()) return { type: type.intrinsicName };
    if (type.flags & TypeFlags.StringLike) return { type: "string" };
    if (type.isTypeParameter() && type.isThisType) return this.#read(type.getConstraint() ?? type);
    if (type.isObjectType() || type.isIntersectionType()) return this.#library(type) ?? this.#object(type);
    const constraint = type.isTypeParameter() && type.getConstraint();
    return { type: "a type parameter", parts: { extends: constraint ? this.shapeOf(constraint) : {} } };
  }

  #union(types: readonly Type[]): Shape {
    const values = types.flatMap((type) => (type.isLiteralType() ? type.value : []));
    const literals = Object.entries(Object.groupBy(values, (value) => typeof value)).map(
      ([type, all]): Shape => ({ type, enum: type === "boolean" && all.length === 2 ? undefined : all }),
    );
    const [only] = literals;
    const others = types.filter((type) => !type.isLiteralType()).map((type) => this.shapeOf(type));
    return only && literals.length + others.length === 1 ? only : { anyOf: [...literals, ...others] };
  }

  /** A class or interface of JavaScript's or of a package is known by its name. */
  #library(type: Type): Shape | undefined {
    const symbol = type.getSymbol();
    const named = symbol && symbol.flags & (SymbolFlags.Class | SymbolFlags.Interface) && isForeign(symbol);
    if (!named && !type.isTupleType()) return undefined;
    const args = type.isTypeReference() ? this.#checker.getTypeArguments(type) : [];
    const parts = Object.fromEntries(args.map((arg, index) => [`[${index || ""}]`, this.shapeOf(arg)]));
    return { type: symbol?.name.replace(/^Readonly/, "") ?? "a tuple", parts };
  }

  #object(type: Type): Shape {
    const isClass = Boolean((type.getSymbol()?.flags ?? 0) & SymbolFlags.Class);
    const parts: Record<string, Shape> = {};
    const required: string[] = [];
    for (const property of type.getProperties()) {
      if (isClass && (property.name.includes("#") || property.name === "prototype" || isForeign(property)))
        continue;
      const name = property.name.replace(/^__@(\w+)@\d+$/, "[Symbol.$1]");
      parts[name] = this.shapeOf(this.#checker.getTypeOfSymbol(property));
      if (!(property.flags & SymbolFlags.Optional)) required.push(name);
    }
    const index = type.getStringIndexType();
    if (index) parts["*"] = this.shapeOf(index);
    for (const [name, signatures] of [
      ["()", type.getCallSignatures()],
      ["(new)", type.getConstructSignatures()],
    ] as const) {
      if (signatures.length > 0)
        parts[name] = { anyOf: signatures.map((signature) => this.#call(signature)) };
    }
    // Only the SDK makes its classes' instances, even those that users hand back.
    return { type: "object", parts, required, ...(isClass && { flow: "out" }) };
  }

  #call(signature: Signature): Shape {
    const parameters = signature.getParameters();
    const nameOf = (index: number): string =>
      signature.hasRestParameter && index === parameters.length - 1 ? "rest" : `${index + 1}`;
    const parts = parameters.map((one, index) => [
      nameOf(index),
      this.shapeOf(this.#checker.getTypeOfSymbol(one)),
    ]);
    const required = parameters.flatMap((one, index) => {
      const node = one.valueDeclaration?.resolve();
      const optional = node && isParameterDeclaration(node) && this.#checker.isOptionalParameter(node);
      return optional || nameOf(index) === "rest" ? [] : nameOf(index);
    });
    return {
      type: "a function",
      parts: {
        argument: { type: "object", flow: "reversed", parts: Object.fromEntries(parts), required },
        result: this.shapeOf(signature.getReturnType()),
      },
    };
  }
}
