// Turns the text of a module into steps. Calls are inlined. Included by ptx.cc.

std::vector<Text> tokenise(Text text) {
  auto in_word = [](char c) {
    return isalnum(u8(c)) || c == '_' || c == '$' || c == '%' || c == '.';
  };
  std::vector<Text> tokens;
  for (size_t at = 0, end; at < text.size(); at = end) {
    auto after = [&](Text mark) {
      return std::min(text.find(mark, at + 1), text.size()) + mark.size();
    };
    end = at + 1;
    if (isspace(u8(text[at]))) continue;
    if (text.substr(at, 2) == "//") {
      end = after("\n");
      continue;
    }
    if (text.substr(at, 2) == "/*") {
      end = after("*/");
      continue;
    }
    if (text[at] == '"') end = after("\"");
    while (in_word(text[at]) && end < text.size() &&
           (in_word(text[end]) || text.substr(end, 2) == "::"))
      end += text[end] == ':' ? 2 : 1;
    Text word = text.substr(at, end - at);
    if (word == ".loc" || word == ".file" || word == ".version" || word == ".target")
      end = after("\n");
    else
      tokens.push_back(word);
  }
  return tokens;
}

Type type_named(Text name) {
  if (name == "pred") return {'p', 1};
  if (name == "f16x2") return {'h', 32};
  for (auto [digits, bits] : {std::pair<Text, int>{"8", 8}, {"16", 16}, {"32", 32}, {"64", 64}})
    if (!name.empty() && name.substr(1) == digits && strchr("busf", name[0]))
      return {name[0], bits};
  return {};
}

class Parser {
 public:
  explicit Parser(PtxModule& m) : module(m), tokens(tokenise(m.text)) { constant(0); }

  void parse_module() try {
    std::vector<Text> entries;
    while (at < tokens.size()) {
      statement = at;
      while (accept(".visible") || accept(".extern") || accept(".weak") || accept(".common")) {
      }
      if (accept(".address_size"))
        expect("64");
      else if (accept(".pragma"))
        skip_past(";");
      else if (accept(".section"))
        skip_past("}");
      else if (accept(".global") || accept(".const"))
        global_variable();
      else if (accept(".shared")) {
        Declaration d = declaration({});
        module_shared[d.name] = d;
        expect(";");
      } else if (bool entry = accept(".entry"); entry || accept(".func")) {
        Function f{parameter_list()};
        Text name = next();
        for (Declaration& d : parameter_list()) f.parameters.push_back(d);
        f.directives = at;
        while (peek() != "{" && peek() != ";" && peek() != ".visible")
          if (next() == ".pragma") skip_past(";");
        if (!accept("{")) {
          accept(";");
          continue;
        }
        for (int depth = 1; depth; next()) depth += (peek() == "{") - (peek() == "}");
        functions[name] = f;
        if (entry) entries.push_back(name);
      } else
        fail("unknown directive");
    }
    for (Text name : entries) decode_kernel(name);
  } catch (const std::runtime_error& error) {
    size_t where = tokens[statement].data() - module.text.data();
    size_t line = 1 + std::count(module.text.begin(), module.text.begin() + where, '\n');
    fail(error.what() + (" in line " + std::to_string(line)) + ": `" +
         module.quote(where).substr(0, 200) + "`");
  }

 private:
  struct Declaration {
    Text name;
    Type type;
    u64 bytes = 0, alignment = 0, range = 0;
  };
  struct Function {
    std::vector<Declaration> parameters;
    size_t directives = 0;
  };  // results first
  struct Scope {
    std::unordered_map<Text, Variable> names;  // `%r<9>` is there as `%r`, with 9 as its `bytes`
    std::unordered_map<Text, u32> labels;
    std::vector<std::pair<u32, Text>> jumps;  // steps whose label is yet to be found
  };

  PtxModule& module;
  std::vector<Text> tokens;
  size_t at = 0, statement = 0;
  std::unordered_map<u64, Operand> constants;
  std::unordered_map<Text, Function> functions;
  std::unordered_map<Text, Declaration> module_shared;
  // The kernel being decoded
  PtxKernel* kernel = nullptr;
  std::vector<Scope> scopes;
  std::unordered_map<Text, std::vector<Text>> branch_targets;
  u32 next_register = 0, next_local = 0, call_depth = 0;
  // The instruction being decoded
  Step pattern;
  std::vector<Text> modifiers;
  std::vector<Type> types;
  Operand next_temporary = 0;

  // Tokens

  Text peek(size_t ahead = 0) {
    return at + ahead < tokens.size() ? tokens[at + ahead] : (fail("unexpected end"), "");
  }
  Text next() {
    Text token = peek();
    return ++at, token;
  }
  bool accept(Text token) { return peek() == token && ++at; }
  void expect(Text token) {
    if (!accept(token)) fail("expected " + std::string(token));
  }
  void skip_past(Text token) {
    while (next() != token) {
    }
  }

  u64 literal(Type t = {}) {
    bool negative = accept("-");
    std::string word(next());
    char form = word.size() > 2 && word[0] == '0' ? tolower(word[1]) : 0, *end;
    bool hex_float = form == 'f' || form == 'd';
    u64 value = strtoull(word.c_str() + 2 * hex_float, &end, hex_float ? 16 : 0);
    double real = form == 'f' ? as<float>(value) : form == 'd' ? as<double>(value) : value;
    if (*end == '.') real = strtod(word.c_str(), &end);
    if (*end && *end != 'U') fail("bad number " + word);
    if (t.kind != 'f' || t.bits == 16 || (!negative && form == (t.bits == 32 ? 'f' : 'd')))
      return negative ? -value : value;
    return t.bits == 32 ? raw(float(negative ? -real : real)) : raw(negative ? -real : real);
  }

  // Declarations

  Declaration declaration(Declaration d) {
    for (bool pointee = false; peek()[0] == '.';) {
      Text word = next().substr(1);
      if (word.substr(0, 3) == "ptr") pointee = true;
      if (word == "align" || (pointee && isdigit(peek()[0]))) {
        u64 n = literal();
        if (!pointee) d.alignment = n;
      } else if (type_named(word).kind)
        d.type = type_named(word);
      else if (!pointee)
        fail("unknown attribute");
    }
    d.name = next(), d.bytes = d.type.bits / 8, d.range = 0;
    d.alignment = std::max<u64>({d.alignment, d.bytes, 1});
    if (accept("<")) d.range = literal(), expect(">");
    for (; accept("["); expect("]")) d.bytes *= peek() == "]" ? 0 : literal();
    return d;
  }

  std::vector<Declaration> parameter_list() {
    std::vector<Declaration> list;
    if (accept("("))
      for (; !accept(")"); accept(",")) expect(".param"), list.push_back(declaration({}));
    return list;
  }

  void global_variable() {
    Declaration d = declaration({});
    std::string initial;
    if (accept("="))
      while (peek() != ";") {
        if (accept("{") || accept("}") || accept(",")) continue;
        u64 value = literal(d.type);
        initial.append((char*)&value, d.type.bits / 8);
      }
    expect(";");
    d.bytes = std::max<u64>(d.bytes, initial.size());
    module.storage.emplace_back(new Lanes[(d.bytes + d.alignment) / sizeof(Lanes) + 1]());
    u64 address = (u64(module.storage.back().get()) + d.alignment - 1) & -d.alignment;
    memcpy((void*)address, initial.data(), initial.size());
    module.globals[d.name] = {GLOBAL, address, d.bytes};
  }

  Variable allocate(Space space, const Declaration& d) {
    if (space == SHARED && !d.bytes) return {SHARED, STATIC_SHARED_LIMIT, 0};
    u32& top = space == REGISTER ? next_register
               : space == LOCAL  ? next_local
               : space == SHARED ? kernel->shared_bytes
                                 : kernel->parameter_bytes;
    u64 begin = space == REGISTER ? top : (top + d.alignment - 1) & -d.alignment;
    top = begin + (space == REGISTER ? std::max<u64>(d.range, 1) : d.bytes);
    kernel->registers = std::max(kernel->registers, next_register);
    kernel->local_bytes = std::max(kernel->local_bytes, (next_local + 15) & ~15u);
    if (kernel->shared_bytes > STATIC_SHARED_LIMIT) fail("too much shared memory");
    return {space, begin, space == REGISTER ? d.range : d.bytes};
  }

  Variable variable(Text name) {
    Text stem = name.substr(0, name.find_last_not_of("0123456789") + 1);
    u64 number = ~0ull;
    std::from_chars(name.data() + stem.size(), name.data() + name.size(), number);
    for (auto scope = scopes.rbegin(); scope != scopes.rend(); ++scope) {
      auto found = scope->names.find(stem);
      if (found != scope->names.end() && found->second.space == REGISTER &&
          number < found->second.bytes)
        return {REGISTER, found->second.at + number, 0};
      if ((found = scope->names.find(name)) != scope->names.end()) return found->second;
    }
    if (module.globals.count(name)) return module.globals[name];
    if (module_shared.count(name))
      return scopes[0].names[name] = allocate(SHARED, module_shared[name]);
    fail("unknown name " + std::string(name));
  }

  // Functions

  void decode_kernel(Text name) {
    kernel = &module.kernels[name];
    kernel->module = &module, kernel->name = name;
    kernel->registers = next_register = FIRST_REGISTER;
    scopes.assign(1, {});
    for (const Declaration& d : functions[name].parameters) {
      Variable v = scopes[0].names[d.name] = allocate(PARAM, d);
      kernel->parameters.push_back({v.at, v.bytes});
    }
    for (at = functions[name].directives; !accept("{");)
      if (Text word = next(); word == ".reqntid" || word == ".maxntid") {
        u32& threads = word == ".reqntid" ? kernel->required_threads : kernel->most_threads;
        for (threads = literal(); accept(",");) threads *= literal();
      }
    block();
    if (!scopes[0].jumps.empty()) fail("unknown label " + std::string(scopes[0].jumps[0].second));
    pattern = {};
    control(EXIT);
    for (Step& s : kernel->steps) s.plain = s.guard == ZERO && s.flow == NEXT && !s.rounding;
  }

  void block() {
    u32 registers = next_register, local = next_local;
    for (scopes.emplace_back(); statement = at, !accept("}");) {
      if (accept("{"))
        block();
      else if (accept(".pragma"))
        skip_past(";");
      else if (accept(".reg"))
        declare(REGISTER);
      else if (accept(".local") || accept(".param"))
        declare(LOCAL);
      else if (accept(".shared"))
        declare(SHARED);
      else if (peek(1) != ":")
        instruction();
      else {
        Text label = next();
        expect(":");
        scopes.back().labels[label] = kernel->steps.size();
        if (accept(".branchtargets"))
          for (branch_targets[label] = {}; !accept(";"); accept(","))
            branch_targets[label].push_back(next());
      }
    }
    close_scope();
    next_register = registers, next_local = local;
  }

  void close_scope() {
    Scope scope = std::move(scopes.back());
    scopes.pop_back();
    for (auto [step, label] : scope.jumps)
      if (scope.labels.count(label))
        kernel->steps[step].offset = scope.labels[label];
      else
        scopes.back().jumps.push_back({step, label});
  }

  void declare(Space space) {
    Declaration d;
    do d = declaration(d), scopes.back().names[d.name] = allocate(space, d);
    while (accept(","));
    expect(";");
  }

  // The callee's parameters become other names for the caller's.
  void call() {
    std::vector<Variable> arguments;
    auto list = [&] {
      if (accept("("))
        for (; !accept(")"); accept(",")) arguments.push_back(variable(next()));
    };
    list(), accept(",");
    auto callee = functions.find(next());
    accept(","), list();
    if (callee == functions.end() || callee->second.parameters.size() != arguments.size())
      fail("unknown function");
    if (++call_depth > 64) fail("recursion is not supported");
    scopes.emplace_back();
    for (size_t i = 0; i < arguments.size(); ++i)
      scopes.back().names[callee->second.parameters[i].name] = arguments[i];
    if (pattern.guard != ZERO) pattern.negated ^= true, jump("return");
    size_t resume = std::exchange(at, callee->second.directives), own_statement = statement;
    skip_past("{");
    block();
    scopes.back().labels["return"] = kernel->steps.size();
    close_scope();
    at = resume, statement = own_statement, --call_depth;
  }

  // Operands and steps

  Operand constant(u64 value) {
    auto [found, fresh] = constants.try_emplace(value, ~Operand(module.constants.size()));
    if (fresh) std::fill_n(module.constants.emplace_back().lane, 32, value);
    return found->second;
  }

  Operand temporary() {
    return next_temporary < FIRST_REGISTER ? next_temporary++ : (fail("too many operands"), 0);
  }

  Step& emit(Handler run, Operand d, Operand a = ZERO, Operand b = ZERO, Operand c = ZERO,
             Operand e = ZERO) {
    if (!run) fail("unknown instruction");
    Step& s = control(NEXT);
    s.run = run, s.d = d, s.a = a, s.b = b, s.c = c, s.e = e;
    return s;
  }

  Operand compute(Handler run, Operand a = ZERO, Operand b = ZERO, Operand c = ZERO) {
    return emit(run, temporary(), a, b, c).d;
  }

  Step& control(Flow flow) {
    kernel->steps.push_back(pattern);
    kernel->steps.back().flow = flow;
    pattern.instructions = 0;
    return kernel->steps.back();
  }

  Step& jump(Text label) {
    return scopes.back().jumps.push_back({kernel->steps.size(), label}), control(BRANCH);
  }

  Operand destination() {
    Variable v = accept("_") ? Variable{REGISTER, u64(temporary()), 0} : variable(next());
    if (v.space != REGISTER) fail("not a register");
    return accept(","), v.at;
  }

  Operand source(Type t = {}) {
    Operand result;
    Text word = peek(), stem = word.substr(0, word.find('.'));
    if (accept("!")) return compute(bitwise("not"), source());
    if (word == "-" || isdigit(word[0]))
      result = constant(literal(t));
    else if (accept("WARP_SZ"))
      result = constant(32);
    else if (Handler run =
                 word[0] == '%' && !isdigit(word.back()) ? special_register(stem) : nullptr) {
      result = compute(run);
      kernel->steps.back().offset = next() == stem ? 0 : Text("xyz").find(word.back()) % 3;
    } else {
      Variable v = variable(next());
      result = v.space == REGISTER ? v.at : constant(v.at + (accept("+") ? literal() : 0));
    }
    return accept(","), result;
  }

  template <class F> std::vector<Operand> vector_of(F element) {
    std::vector<Operand> list;
    if (!accept("{")) return {element()};
    while (!accept("}")) list.push_back(element());
    return accept(","), list;
  }

  struct Address {
    Space space;
    Operand base;
    s64 offset;
  };
  Address address() {
    Address result{space(), ZERO, 0};
    expect("[");
    if (isdigit(peek()[0]))
      result.offset = literal();
    else if (Variable v = variable(next()); v.space == REGISTER)
      result.base = v.at;
    else
      result = {v.space, ZERO, s64(v.at)};
    if (accept("+") || peek() == "-") result.offset += literal();
    return expect("]"), accept(","), result;
  }

  void access(Step& s, Address where, int alignment) {
    s.a = where.base, s.space = where.space, s.offset = where.offset, s.alignment = alignment;
  }

  // Modifiers: each must be taken by the instruction, or it is an error.

  Text take(std::initializer_list<Text> choices) {
    auto found =
        std::find_first_of(modifiers.begin(), modifiers.end(), choices.begin(), choices.end());
    if (found == modifiers.end()) return "";
    Text taken = *found;
    return modifiers.erase(found), taken;
  }
  bool has(Text modifier) { return !take({modifier}).empty(); }
  void ignore(std::initializer_list<Text> choices) {
    while (!take(choices).empty()) {
    }
  }

  Space space() {
    Text name = take({"global", "const", "shared", "shared::cta", "local", "param", "param::entry",
                      "param::func"});
    return name.empty()     ? GENERIC
           : name[0] == 's' ? SHARED
           : name[0] == 'l' ? LOCAL
           : name[0] == 'p' ? PARAM
                            : GLOBAL;
  }

  u16 rounding() {
    Text mode = take({"rn", "rm", "rp", "rz"});
    return mode == "rm"   ? _MM_ROUND_DOWN
           : mode == "rp" ? _MM_ROUND_UP
           : mode == "rz" ? _MM_ROUND_TOWARD_ZERO
                          : 0;
  }

  // Instructions

  void instruction() {
    pattern = {}, next_temporary = FIRST_TEMPORARY;
    pattern.source = peek().data() - module.text.data(), pattern.instructions = 1;
    if (accept("@")) pattern.negated = accept("!"), pattern.guard = destination();
    Text word = next(), op = word.substr(0, word.find('.'));
    modifiers.clear(), types.clear();
    for (word.remove_prefix(op.size()); !word.empty();) {
      Text part = word.substr(1, word.find('.', 1) - 1);
      if (Type t = type_named(part); t.kind)
        types.push_back(t);
      else if (part.substr(0, 4) != "L1::" && part.substr(0, 4) != "L2::")
        modifiers.push_back(part);
      word.remove_prefix(part.size() + 1);
    }
    if (types.empty())
      untyped_instruction(op);
    else
      typed_instruction(op, types[0]);
    if (!modifiers.empty()) fail("unknown modifier ." + std::string(modifiers[0]));
    expect(";");
  }

  void untyped_instruction(Text op) {
    ignore({"uni", "aligned", "cta", "gl", "gpu", "sys", "sc", "acq_rel"});
    if (op == "bra")
      jump(next());
    else if (op == "call" && modifiers.empty())
      call();
    else if (op == "ret" && call_depth)
      jump("return");
    else if (op == "ret" || op == "exit")
      control(EXIT);
    else if (op == "trap")
      emit([](Warp&, const Step&, u32) { fail("trap"); }, temporary());
    else if (op == "membar" || op == "fence")
      control(CONVERGE);  // one host thread sees all in order
    else if (op == "brx" && has("idx")) {
      if (pattern.guard != ZERO) fail("a guard is not supported");
      Operand index = source(), chosen = temporary();
      u64 k = 0;
      for (Text label : branch_targets[next()])
        emit(comparison<u32>("eq"), chosen, index, constant(k++)), jump(label).guard = chosen;
      emit([](Warp&, const Step&, u32) { fail("index out of range"); }, chosen);
    } else if ((op == "bar" || op == "barrier") && has("sync")) {
      Operand which = source();
      if (has("warp"))
        control(CONVERGE).e = which;
      else if (peek() == ";")
        control(BARRIER), kernel->has_barrier = true;
      else
        fail("barriers for part of a block are not supported");
    } else
      fail("unknown instruction");
  }

  void typed_instruction(Text op, Type t) {
    if (op == "ld" || op == "ldu" || op == "st" || op == "atom" || op == "red")
      memory(op, t);
    else if (op == "mov")
      move(t);
    else if (op == "cvt" && types.size() == 2)
      convert(t, types[1]);
    else if (op == "setp")
      compare(t);
    else if (op == "activemask")
      emit(special_register(op), destination());
    else if (op == "cvta") {
      bool to = has("to");
      Operand d = destination(), a = source(), base = ZERO;
      if (Space s = space(); s >= SHARED)
        base = compute(special_register("window")), kernel->steps.back().space = s;
      emit(bitwise(base == ZERO ? "mov" : to ? "sub" : "add"), d, a, base);
    } else if (op == "shfl" && has("sync")) {
      Handler run = has("up")     ? shuffle<'u'>
                    : has("down") ? shuffle<'d'>
                    : has("bfly") ? shuffle<'b'>
                    : has("idx")  ? shuffle<'i'>
                                  : nullptr;
      Operand d = destination(), p = accept("|") ? destination() : ZERO;
      Operand a = source(), b = source(), c = source(), members = source();
      control(CONVERGE).e = members;
      if (p != ZERO) emit(run, p, a, b, c).offset = 1;
      emit(run, d, a, b, c);
    } else if (op == "vote" && has("sync")) {
      Handler run = has("ballot") ? vote<'b'>
                    : has("any")  ? vote<'y'>
                    : has("all")  ? vote<'l'>
                    : has("uni")  ? vote<'u'>
                                  : nullptr;
      Operand d = destination(), a = source(), members = source();
      emit(run, d, a, ZERO, ZERO, members).flow = CONVERGE;
    } else
      arithmetic(std::string(op), t);
  }

  void memory(Text op, Type t) {
    ignore({"nc", "volatile", "weak", "relaxed", "acquire", "release", "acq_rel", "cta", "gpu",
            "sys", "ca", "cg", "cs", "lu", "cv", "wb", "wt", "noftz"});
    int bytes = t.bits / 8;
    if (op == "atom" || op == "red") {
      Text which = take({"add", "min", "max", "and", "or", "xor", "exch", "cas", "inc", "dec"});
      Operand d = op == "atom" ? destination() : temporary();
      Address where = address();
      Operand b = source(t), c = which == "cas" ? source(t) : ZERO;
      Handler run = by_type(t, [&](auto zero) { return atomic_operation<decltype(zero)>(which); });
      access(emit(t.kind == 'h' ? nullptr : run, d, ZERO, b, c), where, bytes);
      return count_flops(t, 1);
    }
    size_t width = has("v4") ? 4 : has("v2") ? 2 : 1;
    std::vector<Operand> values;
    if (op != "st") values = vector_of([&] { return destination(); });
    Address where = address();
    if (op == "st") values = vector_of([&] { return source(t); });
    if (values.size() != width) fail("wrong number of operands");
    if (op != "st" && std::count(values.begin(), values.end() - 1, where.base))
      where.base = compute(bitwise("mov"), where.base);
    Handler run = by_type({t.kind == 's' ? 's' : 'u', t.bits}, [&](auto zero) -> Handler {
      using T = std::conditional_t<is_float<decltype(zero)>, u8, decltype(zero)>;
      return op == "st"                                   ? store<T>
             : where.space == PARAM && where.base == ZERO ? load_parameter<T>
                                                          : load<T>;
    });
    for (size_t k = 0; k < width; ++k, where.offset += bytes)
      access(op == "st" ? emit(run, temporary(), ZERO, values[k]) : emit(run, values[k]), where,
             k ? 1 : bytes * width);
  }

  void move(Type t) {
    auto to = vector_of([&] { return destination(); }), from = vector_of([&] { return source(t); });
    if (from.size() == 1) {
      for (size_t k = 0; k < to.size(); ++k)
        emit(BITS(A >> (B & 63)), to[k], from[0], constant(k * t.bits / to.size()));
    } else if (to.size() == 1) {
      for (size_t k = 1; k < from.size(); ++k)
        from[k] = pack(k + 1 < from.size() ? temporary() : to[0], from[k - 1], from[k],
                       k * t.bits / from.size());
    } else
      fail("unknown instruction");
  }

  Operand pack(Operand d, Operand low, Operand high, u64 low_width) {
    return emit(BITS((A & E) | B << (C & 63)), d, low, high, constant(low_width),
                constant(low_bits(low_width)))
        .d;
  }

  void convert(Type to, Type from) {
    if (to.kind == 'h') fail("unknown instruction");
    bool flush = has("ftz"), saturate = has("sat");
    Operand d = destination(), a = source(from);
    if (flush && from.kind == 'f' && from.bits == 32) a = compute(operation("ftz", from), a);
    if (Text mode = take({"rni", "rzi", "rmi", "rpi"}); !mode.empty())
      a = compute(operation(mode, from), a);
    Handler run = by_type(to, [&](auto x) {
      return by_type(from, [&](auto y) { return conversion<decltype(x), decltype(y)>(saturate); });
    });
    emit(run, d, a).rounding = rounding();
    if (flush && to.kind == 'f' && to.bits == 32) emit(operation("ftz", to), d, d);
    if (saturate && to.kind == 'f') emit(operation("sat", to), d, d);
  }

  void compare(Type t) {
    Text combine = take({"and", "or", "xor"});
    bool flush = has("ftz"), pair = t.kind == 'h';
    if (modifiers.size() != 1) fail("unknown instruction");
    Text how = take({modifiers[0]});
    if (pair) t = {'f', 16};
    Handler run = by_type(t, [&](auto zero) { return comparison<decltype(zero)>(how); });
    Operand p = destination(), q = accept("|") ? destination() : ZERO, a = source(t), b = source(t);
    if (flush) a = compute(operation("ftz", t), a), b = compute(operation("ftz", t), b);
    if (combine.empty() && q == ZERO) return void(emit(run, p, a, b));
    Operand c = combine.empty() ? ZERO : compute(bitwise("mov"), source()),
            first = compute(run, a, b);
    Handler last = bitwise(combine.empty() ? "mov" : combine);
    if (q != ZERO)
      emit(last, q,
           pair ? compute(run, upper_half(a), upper_half(b)) : compute(bitwise("not"), first), c);
    emit(last, p, first, c);
  }

  Operand upper_half(Operand a) { return compute(BITS(A >> 16), a); }

  void count_flops(Type t, int flops) {
    if (t.kind == 'f')
      (t.bits == 64 ? kernel->steps.back().float64 : kernel->steps.back().float32) = flops;
  }

  void arithmetic(std::string op, Type t) {
    bool carry_in = op == "addc" || op == "subc" || op == "madc", carry_out = has("cc");
    if (carry_in) op.pop_back();
    if (op == "bfind" && has("shiftamt")) op += ".shiftamt";
    for (Text part; !(part = take({"lo", "hi", "wide", "l", "r", "wrap", "clamp", "finite",
                                   "infinite", "number", "notanumber"}))
                         .empty();)
      op.append(".").append(part);
    Operand d = destination(), in[4] = {ZERO, ZERO, ZERO, ZERO};
    for (Operand& o : in)
      if (peek() != ";") o = source(t);
    auto& [a, b, c, e] = in;
    if (carry_in || carry_out) {
      if (op == "mad.lo" || op == "mad.hi") a = compute(operation(op, t), a, b), b = c, op = "add";
      Operand carry = carry_in ? CARRY : ZERO;
      Operand after = compute(operation(op == "add"   ? "carry"
                                        : op == "sub" ? "borrow"
                                                      : "",
                                        t),
                              a, b, carry);
      emit(op == "add" ? BITS(A + B + (C & 1)) : BITS(A - B - (C & 1)), d, a, b, carry);
      if (carry_out) emit(bitwise("mov"), CARRY, after);
    } else if (t.kind == 'h') {
      Handler run = operation(op, {'f', 16});
      Operand low = compute(run, a, b, c),
              high = compute(run, upper_half(a), upper_half(b), upper_half(c));
      has("rn"), pack(d, low, high, 16);
    } else if (t.kind == 'f') {
      bool flush = has("ftz"), approximate = has("approx") || has("full");
      if (flush && approximate && t.bits == 64) op += ".high";  // these use and give 32 bits only
      for (Operand& o : in)
        if (flush && o != ZERO) o = compute(operation("ftz", t), o);
      emit(operation(op, t), d, a, b, c).rounding = rounding();
      bool costs = approximate || op == "add" || op == "sub" || op == "mul" || op == "div" ||
                   op == "rcp" || op == "sqrt";
      count_flops(t, op == "fma" || op == "mad" ? 2 : costs);
      if (flush) emit(operation("ftz", t), d, d);
      if (has("sat")) emit(operation("sat", t), d, d);
    } else {
      emit(operation(op, t), d, a, b, c, e);
    }
  }
};
