"""A file with no option is read as Windows-1252 only if it looks Western European.

Each word is tried alone, which is the hardest case: one doubt refuses a whole file.
"""

import pytest

from controller.errors import BadInput
from models.files.text import decode

WESTERN = """
Gehäuse|Größe|GRÖSSE|MAßSTAB|Füße|Öl|Ölwanne|Übergröße|äußere|Rückstoß|Prüfmaß|Ä1|É-1|Tür-Ö|süß
„Eilauftrag“|„Öl“|‚so‘|»Süd«|Fräse 1 – Spät|Köln–Süd|Größe–Maß|geht’s|§ 12|§§ 3|Müller®
pièce|arrêt|œil|Œuvre|cœur|à faire|À livrer|déjà|créée|façade|Noël|où|dû|maître|1ère|2ème|ÉTÉ
l’arbre|d’été|l’à-coup|« pièce »|«\xa0été\xa0»|«écrou»|n° 5|N°12|N°A4|hélicoïdal|reçu|contrôlé
piñón|año|Nº 4|1º|2ª|n.º 3|¿Cuándo?|¡Ojo!|cigüeñal|compañía|ÁRBOL|eléctrico|ración|Ávila
produção|peças|PRODUÇÃO|botões|três|mãe|é|città|più|così|è pronto|perché|però|mòdul|col·lecció
Kugleleje på|Ærø|smørenippel|Rør|tætning|Ålesund|lineær|træ|høj|nøkkel|søer|Växjö|kärl|”Brått”
jäähdytin|pääöljy|työ|Hämeenlinna|sähkö|Þórður|stærð|Škoda|België|geïnstalleerd|één|’s-Gravenhage
5 €|€5|12,50€|€/Stück|£20|90°|90°-Bogen|45°Fase|20 °C|°C|±0,1|5±1|5 µm|µm|10µF|Ø20|ø 8|RohrØ20
3×Ø8|20×30|L×B×H|4 mm²|m³/h|2,5mm²x3|G½|½”|1¼"|3/4”|“A”|“rush”|“Ø20”|‘x’|“café”|–|–5|A–Z|10–12
c’est-à-dire|„-5“|«[A]»|l'època|você
wait—no|• eins|usw…|Teflon™|© 2027|5‰|N·m|Ø20–Ø30|20°–30°|(Ø)|Ø=5|“90°”|Welle Ø20 – “neu”|[°]|[µm]
"""
FOREIGN = {
    "cp932": "部品1 東1 急1 部品 組立 歯車 軸 旋盤 検査 塗装 溶接 加工 本体 蓋 板 西2 南 北 A棟"
    " 第1 工場 注文 至急 ねじ ボルト ギア ｷﾞｱ ﾎﾞﾙﾄ 大 中 小 上 下 左 右 型A 台 鉄 銅 穴 品 新 1号",
    "cp936": "零件 齿轮 轴 外壳 装配 车床 铣床 急1 东1 西 南 北 订单 螺栓 盖 板 A线 1号 大 中 小"
    " 上 下 左 右 钢 铜 孔 检验 焊接 型A 新",
    "cp949": "부품 기어 축 조립 선반 검사 급1 동1 서 남 북 주문 볼트 덮개 판 A동 1호 대 중 소 상 하"
    " 좌 우 철 용접 도장 형A",
    "cp950": "零件 齒輪 軸 外殼 組裝 車床 銑床 急1 東1 西 南 北 訂單 螺栓 蓋 板 A線 1號 大 中 小"
    " 上 下 左 右 鋼 銅 孔 檢驗 焊接 型A 新",
    "cp1251": "Корпус вал ось Вал1 болт гайка шайба цех ЗК-12 А1 Б-7 №5 узел сборка тип ОТК шт"
    " М8 Ц2 їжак втулка по",
    "cp1250": "Wałek wał śruba łożysko część koło pręt gwóźdź sprzęgło tuleją Łódź nakrętka oś"
    " hřídel čep těleso kotouč skříň převodovka šroubů díl-č řemen součást pouzdře ľavý"
    " fedő tengelykötő gyűrű piesă şurub piuliţă bucşă kućište ploča",
}


def saved(word, encoding):
    return f"id,part,quantity\r\n{word},{word},2\r\n".encode(encoding)


def misread(word, encoding):
    try:
        return word not in decode(saved(word, encoding), "list")
    except BadInput:
        return False


def test_western_text_needs_no_option():
    refused = []
    for word in WESTERN.strip().replace("\n", "|").split("|"):
        try:
            assert word in decode(saved(word, "cp1252"), "list")
        except BadInput:
            refused.append(word)
    assert refused == []


@pytest.mark.parametrize("encoding", FOREIGN)
def test_few_words_of_another_code_page_pass_even_alone(encoding):
    """Some must: the bytes of Polish `pręt` are those of French `prêt`."""
    words = FOREIGN[encoding].split()
    passed = [word for word in words if misread(word, encoding)]
    assert len(passed) <= len(words) * (0.2 if encoding == "cp1250" else 0.1), passed


@pytest.mark.parametrize("word", ["部品1", "東1", "急1", "部品", "組立"])
def test_the_refusal_names_the_line_in_doubt_and_the_option(word):
    data = "name\nGehäuse\n".encode("cp1252") + f'"{word}"\n'.encode("cp932")
    with pytest.raises(BadInput, match=r"list: line 3: .*--encoding"):
        decode(data, "list", option="--encoding")
    assert word in decode(saved(word, "cp932"), "list", "cp932")
