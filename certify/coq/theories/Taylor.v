(** * Taylor models of order 3 in many variables, as in certify/checker/enclosing/taylor.py *)
Require Export Functions.

(** A polynomial with interval coefficients in t_k, t_(k+1), ... [Next a b] is a + t_k b, where a has no t_k.
    A layer is meant to be homogeneous, but nothing rests on that. *)
Inductive layer := Empty | Coefficient (c : Range.t) | Next (a b : layer).

Definition next (a b : layer) : layer := match a, b with Empty, Empty => Empty | _, _ => Next a b end.

Fixpoint layer_scale (s : Range.t) (p : layer) : layer :=
  match p with
  | Empty => Empty
  | Coefficient c => Coefficient (Range.mul s c)
  | Next a b => Next (layer_scale s a) (layer_scale s b)
  end.

(** s p + q. Walking a layer costs as much as its arithmetic, so each operation adds its result to another at once. *)
Fixpoint scale_add (s : Range.t) (p q : layer) : layer :=
  match p, q with
  | Empty, _ => q
  | _, Empty => layer_scale s p
  | Coefficient c, Coefficient d => Coefficient (Range.mul_add s c d)
  | Next a b, Next c d => Next (scale_add s a c) (scale_add s b d)
  | _, _ => Coefficient Range.whole
  end.

Definition parts (p : layer) : layer * layer := match p with Next a b => (a, b) | _ => (p, Empty) end.

(** a q + (x + t_k y), where a has no t_k, and [by_a] multiplies by a and adds. *)
Definition lower_add (a : layer) (by_a : layer -> layer -> layer) : layer -> layer -> layer -> layer :=
  fix lower_add q x y :=
    match q with
    | Empty => next x y
    | Coefficient c => next (scale_add c a x) y
    | Next c d => next (by_a c x) (match y with Next u v => lower_add d u v | _ => lower_add d y Empty end)
    end.

(** p q + r *)
Fixpoint times_add (p q r : layer) : layer :=
  match p with
  | Empty => r
  | Coefficient c => scale_add c q r
  | Next Empty b => let (x, y) := parts r in next x (times_add b q y)
  | Next a b => let (x, y) := parts r in lower_add a (times_add a) q x (times_add b q y)
  end.

(** Adds the sizes of the coefficients to a total. *)
Fixpoint layer_size (p : layer) (total : Range.t) : Range.t :=
  match p with
  | Empty => total
  | Coefficient c => Range.abs_add c total
  | Next a b => layer_size a (layer_size b total)
  end.

Definition layer_range (p : layer) : Range.t :=
  match p with Empty => Range.zero | _ => let size := layer_size p Range.zero in Range.join (Range.neg size) size end.

(** A square lies in [0, 1]. *)
Fixpoint square_range (p : layer) : Range.t :=
  match p with
  | Next a (Next b (Coefficient c)) => Range.add (square_range a) (Range.add (layer_range b) (Range.join Range.zero c))
  | Next a b => Range.add (square_range a) (layer_range b)
  | _ => layer_range p
  end.

Fixpoint layer_variable (k : nat) (c : Range.t) : layer :=
  match k with O => Next Empty (Coefficient c) | S k => Next (layer_variable k c) Empty end.

(** The remainder lives in the width of the constant. *)
Record terms := Terms { t0 : Range.t; t1 : layer; t2 : layer; t3 : layer }.

(** With the ranges of the layers, and of the function. *)
Record model := Model { body :> terms; r1 : Range.t; r2 : Range.t; r3 : Range.t; range : Range.t }.

Definition finish (p : terms) (known : Range.t) : model :=
  let a := layer_range (t1 p) in let b := square_range (t2 p) in let c := layer_range (t3 p) in
  Model p a b c (Range.meet known (Range.add (t0 p) (Range.add a (Range.add b c)))).

Definition flat (c : Range.t) : terms := Terms c Empty Empty Empty.
Definition constant (c : Range.t) : model := Model (flat c) Range.zero Range.zero Range.zero c.

(** s p + q *)
Definition terms_add (s : Range.t) (p q : terms) : terms :=
  Terms (Range.mul_add s (t0 p) (t0 q)) (scale_add s (t1 p) (t1 q)) (scale_add s (t2 p) (t2 q))
    (scale_add s (t3 p) (t3 q)).

Definition shifted (p : terms) (c : Range.t) : terms := Terms (Range.add (t0 p) c) (t1 p) (t2 p) (t3 p).

Definition terms_mul (p q : model) : terms :=
  let high := Range.add (r2 q) (r3 q) in
  let dropped := Range.add (Range.mul (r1 p) (r3 q))
                   (Range.add (Range.mul (r2 p) high) (Range.mul (r3 p) (Range.add (r1 q) high))) in
  let outer (of : terms -> layer) := scale_add (t0 p) (of q) (layer_scale (t0 q) (of p)) in
  Terms (Range.mul_add (t0 p) (t0 q) dropped) (outer t1) (times_add (t1 p) (t1 q) (outer t2))
    (times_add (t1 p) (t2 q) (times_add (t1 q) (t2 p) (outer t3))).

Definition product (p q : model) : model := finish (terms_mul p q) (Range.mul (range p) (range q)).

Fixpoint power (p : model) (n : positive) : model :=
  match n with
  | xH => p
  | xO k => let q := power p k in finish (terms_mul q q) (Range.pow (range p) n)
  | xI k => let q := power p k in
            finish (terms_mul (finish (terms_mul q q) (Range.pow (range p) (xO k))) p) (Range.pow (range p) n)
  end.

(** The values of a layer where its variables lie in some ranges. *)
Fixpoint layer_at (p : layer) (U : list Range.t) : Range.t :=
  match p with
  | Empty => Range.zero
  | Coefficient c => c
  | Next a Empty => layer_at a (tl U)
  | Next a b => Range.mul_add (hd Range.whole U) (layer_at b U) (layer_at a (tl U))
  end.

Definition terms_at (p : terms) (U : list Range.t) : Range.t :=
  Range.add (t0 p) (Range.add (layer_at (t1 p) U) (Range.add (layer_at (t2 p) U) (layer_at (t3 p) U))).

Definition minus_one := Range.of_Z (-1).
Definition opposite (p : model) : model := finish (terms_add minus_one p (flat Range.zero)) (Range.neg (range p)).

Definition difference_range (p q : model) : Range.t :=
  range (finish (terms_add minus_one q p) (Range.sub (range p) (range q))).

(** Where neither is surely the larger, a mixture of the two, and the most by which the maximum exceeds it. *)
Definition terms_max (p q : model) : terms :=
  let gap := difference_range p q in
  if Range.nonnegative gap then p else if Range.nonnegative (Range.neg gap) then q else
  let above := Range.max gap Range.zero in let below := Range.max (Range.neg gap) Range.zero in
  let share := Range.middle (Range.mul (Range.middle above) (Range.inv (Range.middle (Range.add above below)))) in
  let other := Range.sub (Range.of_Z 1) share in
  terms_add share p (terms_add other q (flat (Range.join (Range.mul other above) (Range.mul share below)))).

Definition maximum (p q : model) : model := finish (terms_max p q) (Range.max (range p) (range q)).

(** Across the jump, either branch is within half their difference of their mean. *)
Definition select (test p q : model) : model :=
  if Range.nonnegative (range test) then p else if Range.positive (Range.neg (range test)) then q
  else let half := Range.inv (Range.of_Z 2) in let reach := Range.mul half (difference_range p q) in
       finish (terms_add half p (terms_add half q (flat (Range.join reach (Range.neg reach)))))
         (Range.join (range p) (range q)).

Definition centre_of (p : model) : Range.t :=
  Range.middle (if Range.within (Range.middle (t0 p)) (range p) then t0 p else range p).

(** By Taylor's theorem, or just the function's values if that is tighter. *)
Definition compose (op : operation) (p : model) : model :=
  let centre := centre_of p in
  let span := Range.join centre (range p) in
  let values := image op span in
  let '(c1, c2, c3, c4) := coefficients op in
  let offsets := Range.sub (range p) centre in
  let rest := Range.mul (formula_range c4 span values) (Range.pow offsets 4) in
  if smooth op span &&& Range.narrower rest values then
    let value := image op centre in
    let delta := finish (shifted p (Range.neg centre)) offsets in
    let square := power delta 2 in
    let term c := terms_add (formula_range c centre value) in
    finish (term c1 delta (term c2 square (term c3 (terms_mul delta square) (flat (Range.add value rest))))) values
  else constant values.

Definition call (op : operation) (p : model) : model :=
  match op with Abs => finish (terms_max p (opposite p)) (Range.abs (range p)) | _ => compose op p end.

Section Soundness.
  Context (t : nat -> R) (scaled : forall k, -1 <= t k <= 1).

  Fixpoint has (p : layer) (k : nat) (v : R) : Prop :=
    match p with
    | Empty => v = 0
    | Coefficient c => v ∈ c
    | Next a b => exists x y, has a (S k) x /\ has b k y /\ v = x + t k * y
    end.

  Lemma has_equal p k u v : has p k u -> u = v -> has p k v.
  Proof. now intros H <-. Qed.

  Lemma has_next a b k x y : has a (S k) x -> has b k y -> has (next a b) k (x + t k * y).
  Proof. intros A B. destruct a, b; try (exists x, y; exact (conj A (conj B eq_refl))). simpl in *. subst. ring. Qed.

  Lemma has_scale s x p : x ∈ s -> forall k v, has p k v -> has (layer_scale s p) k (x * v).
  Proof.
    intros H. induction p; simpl; intros k v P; [subst; ring | auto with range|].
    destruct P as (y & z & ? & ? & ->). exists (x * y), (x * z). repeat split; auto. ring.
  Qed.

  Lemma has_scale_add s x p : x ∈ s -> forall q k u v, has p k u -> has q k v -> has (scale_add s p q) k (x * u + v).
  Proof.
    intros H. induction p as [|c|a IHa b IHb]; intros [|d|c' d] k u v P Q; cbn [scale_add];
      try (apply (has_equal _ _ _ _ Q); simpl in P; subst; ring);
      try (apply (has_equal _ _ _ _ (has_scale _ _ _ H _ _ P)); simpl in Q; lra);
        try (simpl in *; auto with range; fail).
    destruct P as (y & z & ? & ? & ->), Q as (y' & z' & ? & ? & ->). exists (x * y + y'), (x * z + z').
    repeat split; auto. ring.
  Qed.

  Lemma has_parts p k v : has p k v -> has (Next (fst (parts p)) (snd (parts p))) k v.
  Proof. destruct p; [| |easy]; exists v, 0; repeat split; auto; ring. Qed.

  Lemma has_times_add p : forall q r k u v w, has p k u -> has q k v -> has r k w ->
    has (times_add p q r) k (u * v + w).
  Proof.
    induction p as [|c|a IHa b IHb]; intros q r k u v w P Q H;
      [apply (has_equal _ _ _ _ H); simpl in P; subst; ring | |].
    { now apply has_scale_add. }
    destruct P as (x & y & A & B & ->). apply has_parts in H as (m & n & M & N & ->).
    apply (has_equal _ _ (x * v + (m + t k * (y * v + n)))); [|ring]. specialize (IHb _ _ _ _ _ _ B Q N).
    assert (lower : forall q r s v m n, has q k v -> has r (S k) m -> has s k n ->
                    has (lower_add a (times_add a) q r s) k (x * v + (m + t k * n))).
    { clear - A IHa. induction q as [|c|c _ d IH]; intros r s v m n Q M N; cbn [lower_add].
      - apply (has_equal _ _ _ _ (has_next _ _ _ _ _ M N)). simpl in Q. subst. ring.
      - apply (has_equal _ _ (v * x + m + t k * n)); [apply has_next; auto using has_scale_add | ring].
      - destruct Q as (y & z & ? & ? & ->), (has_parts _ _ _ N) as (m' & n' & ? & ? & ->).
        apply (has_equal _ _ (x * y + m + t k * (x * z + (m' + t k * n')))); [|ring].
        apply has_next; [auto | destruct s; now apply IH]. }
    cbn [times_add]. destruct (parts r), a; try now apply lower.
    apply (has_equal _ _ _ _ (has_next _ _ _ _ _ M IHb)). simpl in A. subst. ring.
  Qed.

  Lemma has_size p : forall k v total s, has p k v -> s ∈ total -> exists m, m ∈ layer_size p total /\ s + Rabs v <= m.
  Proof.
    induction p as [|c|a IHa b IHb]; simpl; intros k v total s P H.
    - exists s. subst. rewrite Rabs_R0. split; [easy | lra].
    - exists (Rabs v + s). split; [auto with range | lra].
    - destruct P as (x & y & A & B & ->). destruct (IHb _ _ _ _ B H) as (m & M & ?).
      destruct (IHa _ _ _ _ A M) as (n & N & ?). exists n. split; [easy|].
      pose proof (Rabs_triang x (t k * y)) as triangle. rewrite Rabs_mult in triangle.
      assert (Rabs (t k) <= 1) by apply Rabs_le, scaled. pose proof (Rabs_pos y). nra.
  Qed.

  Lemma has_range p k v s : has p k v -> -1 <= s <= 1 -> s * v ∈ layer_range p.
  Proof.
    intros P small. destruct (has_size _ _ _ _ _ P Range.in_zero) as (m & M & size).
    assert (s * v ∈ Range.join (Range.neg (layer_size p Range.zero)) (layer_size p Range.zero)).
    { apply (Range.convex _ (- m) m); try (apply Range.in_join; auto with range).
      unfold Rabs in size. destruct (Rcase_abs v); nra. }
    destruct p; [|assumption ..]. simpl in P. subst. rewrite Rmult_0_r. apply Range.in_zero.
  Qed.

  Lemma has_own_range p k v : has p k v -> v ∈ layer_range p.
  Proof. intros P. rewrite <- (Rmult_1_l v). apply (has_range _ _ _ _ P). lra. Qed.

  Lemma has_square_range p : forall k v, has p k v -> v ∈ square_range p.
  Proof.
    induction p as [|c|a IHa b _]; intros k v P; try exact (has_own_range _ _ _ P).
    destruct P as (x & y & A & B & ->).
    assert (x + t k * y ∈ Range.add (square_range a) (layer_range b)) by eauto using Range.in_add, has_range.
    destruct b as [| |b [|c|]]; try easy. destruct B as (y' & z & B & C & ->). cbn [square_range].
    rewrite Rmult_plus_distr_l. apply Range.in_add; [eauto|]. apply Range.in_add; [eauto using has_range|].
    assert (0 ∈ Range.join Range.zero c /\ z ∈ Range.join Range.zero c) as (L & U)
      by (split; apply Range.in_join; auto with range).
    assert (0 <= t k * t k <= 1) by (pose proof (scaled k); nra). rewrite <- Rmult_assoc.
    destruct (Rle_dec 0 z); [apply (Range.convex _ _ _ _ L U) | apply (Range.convex _ _ _ _ U L)]; nra.
  Qed.

  Lemma has_variable c x n : x ∈ c -> forall k, has (layer_variable n c) k (t (n + k) * x).
  Proof.
    intros H. induction n as [|n IH]; intros k; simpl; [exists 0, x | exists (t (n + S k) * x), 0];
      repeat split; auto; rewrite ?Nat.add_succ_r; ring.
  Qed.

  Inductive fits (p : terms) (v : R) : Prop :=
    Fits a b c d : a ∈ t0 p -> has (t1 p) 0 b -> has (t2 p) 0 c -> has (t3 p) 0 d -> v = a + (b + (c + d)) -> fits p v.

  Record encloses (m : model) (v : R) : Prop := {
    body_fits : fits m v;
    in_range : v ∈ range m;
    in_r1 : forall u, has (t1 m) 0 u -> u ∈ r1 m;
    in_r2 : forall u, has (t2 m) 0 u -> u ∈ r2 m;
    in_r3 : forall u, has (t3 m) 0 u -> u ∈ r3 m
  }.

  Lemma has_at p : forall k U v, (forall j, t (j + k) ∈ nth j U Range.whole) -> has p k v -> v ∈ layer_at p U.
  Proof.
    induction p as [|c|a IHa b IHb]; intros k U v placed P; [rewrite P; apply Range.in_zero | exact P|].
    destruct P as (x & y & A & B & ->). apply (IHa _ (tl U)) in A.
    - pose proof (IHb _ _ _ placed B). specialize (placed O). rewrite Rplus_comm.
      destruct b; [rewrite B, Rmult_0_r, Rplus_0_l; exact A | apply Range.in_mul_add; try assumption;
        now destruct U ..].
    - intros j. rewrite Nat.add_succ_r. specialize (placed (S j)). now destruct U, j.
  Qed.

  Lemma fits_at p U v : (forall j, t (j + 0) ∈ nth j U Range.whole) -> fits p v -> v ∈ terms_at p U.
  Proof. intros placed [a b c d ? ? ? ? ->]. repeat apply Range.in_add; eauto using has_at. Qed.

  Lemma fits_equal p u v : fits p u -> u = v -> fits p v.
  Proof. now intros H <-. Qed.

  Lemma encloses_finish p known v : fits p v -> v ∈ known -> encloses (finish p known) v.
  Proof.
    intros P K. split; simpl; eauto using has_own_range, has_square_range.
    apply Range.in_meet; [easy|]. destruct P as [a b c d ? ? ? ? ->].
    repeat apply Range.in_add; eauto using has_own_range, has_square_range.
  Qed.

  Lemma fits_flat c v : v ∈ c -> fits (flat c) v.
  Proof. intros H. apply (Fits _ _ v 0 0 0); simpl; auto. ring. Qed.

  Lemma encloses_constant c v : v ∈ c -> encloses (constant c) v.
  Proof. intros H. split; simpl; auto using fits_flat; intros u ->; apply Range.in_zero. Qed.

  Lemma fits_add s x p q u v : x ∈ s -> fits p u -> fits q v -> fits (terms_add s p q) (x * u + v).
  Proof.
    intros H [a b c d ? ? ? ? ->] [a' b' c' d' ? ? ? ? ->].
    apply (Fits _ _ (x * a + a') (x * b + b') (x * c + c') (x * d + d')); simpl; auto using has_scale_add with range.
    ring.
  Qed.

  Lemma fits_shifted p c v x : fits p v -> x ∈ c -> fits (shifted p c) (v + x).
  Proof. intros [a b d e ? ? ? ? ->] ?. apply (Fits _ _ (a + x) b d e); simpl; auto with range. ring. Qed.

  Lemma fits_mul p q u v : encloses p u -> encloses q v -> fits (terms_mul p q) (u * v).
  Proof.
    intros [[a b c d ? ? ? ? ->] _ ? ? ?] [[a' b' c' d' ? ? ? ? ->] _ ? ? ?].
    apply (Fits _ _ (a * a' + (b * d' + (c * (c' + d') + d * (b' + (c' + d'))))) (a * b' + a' * b)
             (b * b' + (a * c' + a' * c)) (b * c' + (b' * c + (a * d' + a' * d))));
      cbn [terms_mul t0 t1 t2 t3]; auto 9 using has_scale_add, has_scale, has_times_add with range. ring.
  Qed.

  Local Hint Resolve body_fits in_range encloses_finish encloses_constant fits_flat fits_add fits_shifted fits_mul :
    range.

  Lemma encloses_product p q u v : encloses p u -> encloses q v -> encloses (product p q) (u * v).
  Proof. unfold product. auto with range. Qed.

  Lemma encloses_power p v n : encloses p v -> encloses (power p n) (v ^ Pos.to_nat n).
  Proof.
    intros P. assert (double : forall k, v ^ Pos.to_nat k * v ^ Pos.to_nat k = v ^ Pos.to_nat k~0)
      by (intros k; rewrite <- pow_add; f_equal; lia).
    induction n as [k IH|k IH|]; cbn [power]; [| |now rewrite Pos2Nat.inj_1, pow_1];
      (apply encloses_finish; [|auto with range]).
    - apply (fits_equal _ (v ^ Pos.to_nat k~0 * v)); [|rewrite Rmult_comm; reflexivity].
      apply fits_mul; [|easy]. apply encloses_finish; [rewrite <- double|]; auto with range.
    - rewrite <- double. auto with range.
  Qed.

  Lemma fits_minus p q u v : fits p u -> fits q v -> fits (terms_add minus_one q p) (u - v).
  Proof. intros P Q. apply (fits_equal _ (-1 * v + u)); [unfold minus_one; auto with range | ring]. Qed.

  Lemma in_difference p q u v : encloses p u -> encloses q v -> u - v ∈ difference_range p q.
  Proof. intros P Q. apply in_range, encloses_finish; [apply fits_minus|]; auto with range. Qed.

  Lemma fits_max p q u v : encloses p u -> encloses q v -> fits (terms_max p q) (Rmax u v).
  Proof.
    intros P Q. unfold terms_max. pose proof (in_difference _ _ _ _ P Q) as G.
    set (gap := difference_range p q) in *.
    clearbody gap. destruct (Range.nonnegative gap) eqn:first;
      [|destruct (Range.nonnegative (Range.neg gap)) eqn:second].
    - pose proof (Range.nonnegative_sound _ _ first G). rewrite Rmax_left by lra. apply P.
    - pose proof (Range.nonnegative_sound _ _ second (Range.in_neg _ _ G)). rewrite Rmax_right by lra. apply Q.
    - set (share := Range.middle (Range.mul _ _)).
      assert (exists s, s ∈ share) as (s & H) by (eexists; apply Range.in_middle).
      clearbody share. destruct (Rle_dec u v).
      + apply (fits_equal _ (s * u + ((1 - s) * v + s * Rmax (- (u - v)) 0))).
        * apply fits_add, fits_add, fits_flat, Range.in_join; auto 6 with range.
        * rewrite Rmax_left, Rmax_right by lra. ring.
      + apply (fits_equal _ (s * u + ((1 - s) * v + (1 - s) * Rmax (u - v) 0))).
        * apply fits_add, fits_add, fits_flat, Range.in_join; auto 6 with range.
        * rewrite !Rmax_left by lra. ring.
  Qed.

  Lemma encloses_maximum p q u v : encloses p u -> encloses q v -> encloses (maximum p q) (Rmax u v).
  Proof. unfold maximum. auto using fits_max with range. Qed.

  Lemma encloses_select test p q s u v : encloses test s -> encloses p u -> encloses q v ->
    encloses (select test p q) (if Rle_dec 0 s then u else v).
  Proof.
    intros [_ H _ _ _] P Q. unfold select.
    destruct (Range.nonnegative _) eqn:first; [|destruct (Range.positive _) eqn:second].
    - pose proof (Range.nonnegative_sound _ _ first H). now destruct (Rle_dec 0 s).
    - pose proof (Range.positive_sound _ _ second (Range.in_neg _ _ H)). destruct (Rle_dec 0 s); [lra | easy].
    - pose proof (in_difference _ _ _ _ P Q).
      apply encloses_finish; [|apply Range.in_join; destruct (Rle_dec 0 s); auto with range].
      apply (fits_equal _ (/ 2 * u + (/ 2 * v + if Rle_dec 0 s then / 2 * (u - v) else - (/ 2 * (u - v)))));
        [apply fits_add, fits_add, fits_flat, Range.in_join|]; destruct (Rle_dec 0 s); auto 6 with range; lra.
  Qed.

  Lemma encloses_compose op p v : encloses p v -> encloses (compose op p) (applied op v).
  Proof.
    intros P. unfold compose. assert (exists a, a ∈ centre_of p) as (a & A) by (eexists; apply Range.in_middle).
    generalize dependent (centre_of p). intros centre A. set (span := Range.join _ _).
    assert (a ∈ span /\ v ∈ span) as (A' & V) by (split; apply Range.in_join; auto with range). clearbody span.
    generalize (taylor op span a v). destruct (coefficients op) as (((c1, c2), c3), c4). intros expansion.
    destruct (smooth op span); [destruct (Range.narrower _ _)|]; auto with range.
    destruct (expansion eq_refl A' V) as (s & H & equal). apply encloses_finish; [|auto with range].
    set (delta := finish _ _).
    assert (D : encloses delta (v - a)) by (apply encloses_finish; [apply fits_shifted|]; auto with range).
    clearbody delta. pose proof (encloses_power _ _ 2 D).
    apply (fits_equal _ (coefficient op c1 a * (v - a) + (coefficient op c2 a * (v - a) ^ Pos.to_nat 2
      + (coefficient op c3 a * ((v - a) * (v - a) ^ Pos.to_nat 2)
      + (applied op a + coefficient op c4 s * (v - a) ^ Pos.to_nat 4))))); [|rewrite equal; simpl; ring].
    unfold coefficient. repeat apply fits_add; auto 7 using in_formula with range.
  Qed.

  Lemma encloses_call op p v : encloses p v -> encloses (call op p) (applied op v).
  Proof.
    intros P. destruct op; try now apply encloses_compose. apply encloses_finish; simpl; [|auto with range].
    rewrite Exact.abs_max. apply fits_max, encloses_finish; auto with range.
    rewrite <- Rminus_0_l. auto using fits_minus with range.
  Qed.
End Soundness.
