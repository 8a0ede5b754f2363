"""Takes out of a module what only people and type checkers read. Each statement keeps its line number."""

import ast

from ubms.deploy.linker.tree import Function, Transformer, walk


def emitter(decorator: ast.expr) -> str:
    """For @micropython.viper, "viper". The compiler knows such a decorator by its spelling alone."""
    if isinstance(decorator, ast.Attribute) and getattr(decorator.value, "id", "") == "micropython":
        return decorator.attr
    return ""


def _template(text: ast.expr, values: list[ast.expr]) -> str:
    if isinstance(text, ast.JoinedStr):
        return "".join(_template(part, values) for part in text.values)
    if isinstance(text, ast.FormattedValue):
        values.append(text.value)
        conversion = f"!{chr(text.conversion)}" if text.conversion > 0 else ""
        layout = f":{_template(text.format_spec, values)}" if text.format_spec else ""
        return f"{{{conversion}{layout}}}"
    return str(ast.literal_eval(text)).replace("{", "{{").replace("}", "}}")


class Strip(Transformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        return node.orelse if getattr(node.test, "id", "") == "TYPE_CHECKING" else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if node.value is None:
            return None
        return self.generic_visit(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_FunctionDef(self, node: Function) -> ast.AST:
        if not any(map(emitter, node.decorator_list)):  # for viper, annotations choose the machine code
            node.returns = None
            for argument in walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        return self.generic_visit(node)

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        """MicroPython makes the same call of an f-string, and cannot read all that ast.unparse writes."""
        values: list[ast.expr] = []
        method = ast.Attribute(ast.Constant(_template(node, values)), "format", ast.Load())
        call = ast.Call(method, [self.visit(value) for value in values], [])
        return ast.fix_missing_locations(ast.copy_location(call, node))
